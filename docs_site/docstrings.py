"""A Griffe extension that fits docstrings, which are written for `help()`, to the page docs/reference/api.md."""

import re
from typing import Any

from griffe import Extension, Object


class ForTheSite(Extension):
    def on_instance(self, *, obj: Object, **_: Any) -> None:
        if obj.docstring:
            # Only under the plural are doctests set as code. Markdown would take their ">>>" for quotations.
            text = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)
            obj.docstring.value = re.sub(r"\bdocs/([\w/-]+\.md)", r"[\1](../\1)", text)
