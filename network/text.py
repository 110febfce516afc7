"""Reading users' text files."""

import codecs
import re
from pathlib import Path

from network.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
MAX_GRID_BYTES = 500_000_000


def refuse_above(amount: int, most: int, things: str) -> None:
    if amount > most:
        raise InputError(f"it holds {amount:,} {things}, and the limit is {most:,}. Cut it to what you need.")


def first_bytes(path: Path, most_bytes: int, pickle_remedy: str) -> bytes:
    """Those that tell a file's kind. A file that is too large or a pickle is refused; the caller adds its name."""
    try:
        refuse_above(path.stat().st_size, most_bytes, "bytes")
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as fault:
        raise InputError(f"cannot be read ({fault.strerror}). Check the path.") from fault
    if re.match(rb"\x80[\x02-\x05]", start) or path.suffix.lower() in (".p", ".pkl", ".pickle"):
        raise InputError(f"a pickle can run code, so it is never opened. {pickle_remedy}")
    return start


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as fault:
        raise InputError(f"{path}: cannot be read ({fault.strerror}). Check the path.") from fault


def read_text(path: Path) -> str:
    """The text of a UTF-8 file, or of one that marks its encoding, with plain newlines."""
    raw = read_bytes(path)
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as fault:
        line = raw.count(b"\n", 0, fault.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 text. Save the file as UTF-8.") from fault
    if "\0" in text:
        raise InputError(f"{path}: this is not UTF-8 text. Save the file as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
