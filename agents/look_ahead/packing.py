"""A state that changes only in an auction is packed once, for it is sent to the recorder in every step."""

import base64
import json
import zlib
from typing import Generic, TypeVar

from pydantic import TypeAdapter

State = TypeVar("State")


class Packer(Generic[State]):
    def __init__(self, kind: type[State]) -> None:
        self._adapter = TypeAdapter(kind)
        self._latest: tuple[State, str] | None = None

    def pack(self, state: State) -> str:
        """`state` must be a new object whenever it has changed."""
        if self._latest is None or self._latest[0] is not state:
            text = json.dumps(self._adapter.dump_python(state), separators=(",", ":"))
            self._latest = state, base64.b64encode(zlib.compress(text.encode(), 1)).decode()
        return self._latest[1]

    def unpack(self, packed: str) -> State:
        return self._adapter.validate_python(json.loads(zlib.decompress(base64.b64decode(packed))))
