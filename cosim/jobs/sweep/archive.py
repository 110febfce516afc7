"""The finished runs of a sweep's folder, each in a file named by its job's key."""

import json
from dataclasses import dataclass
from pathlib import Path

from cosim.jobs.sweep.job import RunOutcome
from network.errors import InputError

OUR_NAMES = "run-" + "[0-9a-f]" * 32


@dataclass(frozen=True)
class Archive:
    folder: Path

    def find(self, key: str) -> RunOutcome | None:
        """A damaged file counts as missing, as does one without caveats, whose verdicts may be wrong."""
        try:
            stored = json.loads(self._path(key).read_text(encoding="utf-8"))
            outcome = RunOutcome(dict(stored["figures"]), caveats=list(stored["caveats"]))
            return outcome if stored["key"] == key else None
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            return None

    def keep(self, key: str, outcome: RunOutcome) -> None:
        path = self._path(key)
        scratch = path.with_suffix(".part")
        try:
            self.folder.mkdir(exist_ok=True)
            stored = {"key": key, "figures": outcome.figures, "caveats": outcome.caveats}
            scratch.write_text(json.dumps(stored), encoding="utf-8")
            scratch.replace(path)
        except OSError as fault:
            raise InputError(f"{path}: cannot write it ({fault.strerror}). Mend that and start again.") from fault

    def clear(self) -> None:
        for suffix in (".json", ".part"):
            for path in self.folder.glob(OUR_NAMES + suffix):
                path.unlink()

    def _path(self, key: str) -> Path:
        return self.folder / f"run-{key}.json"
