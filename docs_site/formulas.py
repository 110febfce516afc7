"""A MkDocs hook that draws formulas as SVG while the site is built, so that a page needs no script or font for them."""

import html
import logging
import re
from typing import Any

from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import TextPath

UNITS_PER_EM = 100
_SIZE = 1.15 * UNITS_PER_EM  # Computer Modern looks smaller than the text around it
_MARKED = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_COMMANDS: dict[Any, str] = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C"}
_FOR_MATHTEXT = {  # matplotlib knows only a part of TeX
    r"\\([lg]e)(?![a-z])": r"\\\1q",
    r"\\[bB]igg?(?![a-z])": "",
    r"\\underbrace\{(.*?)\}_\{(\\text\{[^}]*\})\}": r"\\underset{\2}{\1}",
    r"\s+": " ",
}


def on_page_content(content: str, page: Any, **_: Any) -> str:
    def drawn(found: re.Match[str]) -> str:
        tag, tex = found[1], html.unescape(found[2]).strip()
        try:
            return f'<{tag} class="arithmatex">{as_svg(tex if tag == "span" else _displayed(tex))}</{tag}>'
        except ValueError as fault:
            logging.getLogger("mkdocs.hooks").warning("%s: matplotlib cannot draw this: %s", page.file.src_uri, fault)
            return found[0]

    return _MARKED.sub(drawn, content)


def _displayed(tex: str) -> str:
    return tex.replace(r"\frac", r"\dfrac")


def as_svg(tex: str) -> str:
    """In the colour and on the baseline of the text around it."""
    known = tex
    for pattern, replacement in _FOR_MATHTEXT.items():
        known = re.sub(pattern, replacement, known)
    outline = TextPath((0, 0), f"${known}$", size=_SIZE, prop=FontProperties(math_fontfamily="cm"))
    steps = "".join(
        _COMMANDS[code] + " ".join(f"{x:.1f} {-y:.1f}" for x, y in points.reshape(-1, 2)) if code in _COMMANDS else "Z"
        for points, code in outline.iter_segments(simplify=False)
    )
    box = outline.get_extents().padded(2)
    return (
        f'<svg role="img" aria-label="{html.escape(tex)}" fill="currentColor" '
        f'viewBox="{box.x0:.1f} {-box.y1:.1f} {box.width:.1f} {box.height:.1f}" '
        f'style="width:{box.width / UNITS_PER_EM:.2f}em;vertical-align:{box.y0 / UNITS_PER_EM:.2f}em">'
        f'<path d="{steps}"/></svg>'
    )
