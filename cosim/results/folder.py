"""Output folders. Nothing in one is replaced unless an earlier run wrote it and the user says so."""

import json
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from network.errors import InputError, shorten

INDEXES = ("summary.json", "study.json", "region.json", "sweep.json")  # each lists the files that came with it


def _earlier_files(folder: Path) -> set[str]:
    written = set()
    for name in INDEXES:
        try:
            files = json.loads((folder / name).read_text(encoding="utf-8"))["files"]
            written |= {name, "report.html", *(file for file in files if Path(file).name == file)}
        except (OSError, ValueError, KeyError, TypeError):
            continue
    return written


def claim(folder: Path, names: Iterable[str], force: bool) -> None:
    """Make sure, before the work starts, that these files can be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as fault:
        raise InputError(f"{folder}: cannot write there ({fault.strerror}). Choose another --out.") from fault
    earlier = _earlier_files(folder)
    if foreign := sorted(name for name in names if name not in earlier and (folder / name).exists()):
        raise InputError(f"{folder}: no earlier run wrote its {shorten(foreign, 4)}. Choose another --out.")
    if earlier and not force:
        raise InputError(f"{folder}: it holds an earlier run. Add --force to replace that, or choose another --out.")


def publish(folder: Path, index: str, content: dict[str, Any], write: Callable[[Path], None], force: bool) -> None:
    """Let `write` fill a scratch folder, then swap its files for the earlier run's. The index comes last."""
    claim(folder, [index], force)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as name:
        scratch = Path(name)
        write(scratch)
        files = sorted(path.name for path in scratch.iterdir())
        text = json.dumps(content | {"files": files}, indent=2, allow_nan=False)
        (scratch / index).write_text(text + "\n", encoding="utf-8")
        claim(folder, files, force)
        for old in _earlier_files(folder):
            (folder / old).unlink(missing_ok=True)
        for file in (*files, index):
            (scratch / file).replace(folder / file)
