"""The colours that all figures share. They are Okabe and Ito's, which colour-blind readers can tell apart."""

from collections.abc import Iterable
from itertools import cycle
from typing import Any

BLUE = "#0072b2"
ORANGE = "#e69f00"
GREEN = "#009e73"
RED = "#d55e00"
SKY = "#56b4e9"
PINK = "#cc79a7"
YELLOW = "#f0e442"
GREY = "#8a929c"
INK = "#1d2630"
GRID_LINES = "#e8ebee"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW, INK)
LIMIT: dict[str, Any] = {"colour": RED, "dash": "dashed", "width": 1.1}

# Scales, from the lowest value to the highest. The first three are from viridis and from ColorBrewer.
SEQUENTIAL = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725")
DIVERGING = ("#053061", "#4393c3", "#f7f7f7", "#d6604d", "#67001f")
WARM = ("#ffffe5", "#fee391", "#fe9929", "#cc4c02", "#662506")


def colours_of(names: Iterable[Any]) -> dict[Any, str]:
    return dict(zip(names, cycle(PALETTE), strict=False))
