"""Output folders. Nothing in one is replaced unless an earlier run wrote it and the user says so."""

import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cosim.results.parts import UNFINISHED, is_parted, remove_parts, write_whole
from cosim.results.schema import RUN_TABLES
from network.errors import InputError, shorten

CHECKPOINT = "resume.json"
# Each lists the files that came with it.
INDEXES = ("summary.json", "study.json", "region.json", "sweep.json", "alternatives.json")


def _listed(index: Path) -> set[str]:
    try:
        files = json.loads(index.read_text(encoding="utf-8"))["files"]
        return {index.name, *(file for file in files if Path(file).name == file)}
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return set()


def _earlier_files(folder: Path) -> set[str]:
    written = set()
    for name in INDEXES:
        written |= _listed(folder / name)
        for index in folder.glob(f"{UNFINISHED}*/{name}"):  # a kill cut a swap short: some files have left the scratch
            written |= {file for file in _listed(index) if not index.with_name(file).exists()}
    if written and _holds(folder / "report.html", "flexcosim</title>"):
        written.add("report.html")
    if "summary.json" in written:  # these can be on disk while the index does not list them
        written |= {f"{name}.parquet" for name in RUN_TABLES if is_parted(folder / f"{name}.parquet")}
        written |= {CHECKPOINT} if _holds(folder / CHECKPOINT, '{"steps": ') else set()
    return {name for name in written if not (folder / name).is_dir() or is_parted(folder / name)}


def _holds(path: Path, mark: str) -> bool:
    try:
        with path.open("rb") as file:
            return mark.encode() in file.read(4096)
    except OSError:
        return False


def check_writable(folder: Path, names: Iterable[str], force: bool) -> None:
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
        remedy = "--resume to finish it or " if earlier & {CHECKPOINT, "alternatives.json"} else ""
        raise InputError(
            f"{folder}: it holds an earlier run. Add {remedy}--force to replace that, or choose another --out."
        )


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as fault:
        reason = os.strerror(fault.errno) if fault.errno else fault
        raise InputError(f"{folder}: cannot write there ({reason}). Make room, or choose another --out.") from fault


def write_index(path: Path, content: dict[str, Any], files: Iterable[str]) -> None:
    text = json.dumps(content | {"files": sorted(files)}, indent=2, allow_nan=False)
    write_whole(path, lambda draft: draft.write_text(text + "\n", encoding="utf-8"))


def publish(folder: Path, index: str, content: dict[str, Any], write: Callable[[Path], None], force: bool) -> None:
    """Let `write` fill a scratch folder, then swap its files for the earlier run's. The index comes last."""
    check_writable(folder, [index], force)
    with writing(folder), tempfile.TemporaryDirectory(dir=folder, prefix=UNFINISHED) as name:
        scratch = Path(name).absolute()  # Arrow takes a relative path with a colon for a URI
        write(scratch)
        files = sorted(path.name for path in scratch.iterdir())
        write_index(scratch / index, content, files)
        check_writable(folder, files, force)
        # An index outlives its files, so that after a kill they are still known as ours.
        for old in sorted(_earlier_files(folder), key=lambda file: (file in INDEXES, file)):
            if (folder / old).is_dir():
                remove_parts(folder / old)
            else:
                (folder / old).unlink(missing_ok=True)
        for file in (*files, index):
            (scratch / file).replace(folder / file)
        for stale in folder.glob(f"{UNFINISHED}*"):  # what a kill left half written
            if stale.name != scratch.name:
                (shutil.rmtree if stale.is_dir() else Path.unlink)(stale)
