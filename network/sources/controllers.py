"""A net's controllers, which are never run."""

from collections import Counter
from typing import Any

import pandas as pd

from network.errors import shorten


def drop_controllers(net: Any) -> None:
    """Empty the controller table, and add a caveat if one was in service. A file's table holds only class names."""
    table = net.get("controller")
    if not isinstance(table, pd.DataFrame) or table.empty:
        return
    net["controller"] = table.iloc[:0]
    running = table[table.in_service.ne(False)] if "in_service" in table else table
    if running.empty:
        return
    objects = running["object"].dropna() if "object" in running else ()
    classes = Counter(item if isinstance(item, str) else type(item).__name__ for item in objects)
    kinds = f": {shorten([f'{number} {name}' for name, number in classes.most_common()], 5)}" if classes else ""
    net.setdefault("caveats", []).append(
        f"The grid's controllers are not run ({len(running)} in service{kinds}): taps and setpoints stay as stored."
    )
