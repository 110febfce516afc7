"""SimBench grids with their year of profiles, cached on disk because SimBench takes seconds to build one."""

import contextlib
import hashlib
import os
import tempfile
import warnings
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd
import platformdirs
import pyarrow as pa
import pyarrow.parquet as pq

from network.errors import InputError, suggest
from network.sources.profiles import profile_table

NET_KEY = b"net"


def load_simbench(code: str) -> tuple[Any, pd.DataFrame]:
    entry = _cache_entry(code)
    with contextlib.suppress(OSError, ValueError, KeyError):  # a missing or damaged entry is built again
        return _read(entry)
    net, profiles = _build(code)
    text = pp.to_json(net)
    with contextlib.suppress(OSError):  # a cache that cannot be written only costs time
        entry.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=entry.parent) as scratch:
            table = pa.Table.from_pandas(profiles)
            table = table.replace_schema_metadata(table.schema.metadata | {NET_KEY: text})
            pq.write_table(table, Path(scratch) / entry.name, use_dictionary=False)
            (Path(scratch) / entry.name).replace(entry)
    return pp.from_json_string(text), profiles  # through JSON, so that a first run equals every later one


def _read(entry: Path) -> tuple[Any, pd.DataFrame]:
    with pq.ParquetFile(entry) as file:
        return pp.from_json_string(file.schema_arrow.metadata[NET_KEY].decode()), file.read().to_pandas()


def _cache_entry(code: str) -> Path:
    """One file, named after all that its content depends on, so that it cannot go stale."""
    folder = Path(os.environ.get("FLEXCOSIM_CACHE") or platformdirs.user_cache_dir("flexcosim"))
    builders = b"".join(Path(__file__).with_name(name).read_bytes() for name in ("simbench.py", "profiles.py"))
    identity = f"{code} {version('simbench')} {version('pandapower')}".encode() + builders
    return folder / f"simbench-{hashlib.sha256(identity).hexdigest()[:24]}.parquet"


def _build(code: str) -> tuple[Any, pd.DataFrame]:
    import simbench

    if code not in (codes := simbench.collect_all_simbench_codes()):
        raise InputError(f"SimBench has no grid '{code}'. {suggest(code, codes)}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        net = simbench.get_simbench_net(code)
    try:
        profiles = profile_table(net)
    except InputError as fault:
        raise InputError(f"simbench:{code}: {fault}. Install simbench 1.6.") from None
    del net["profiles"]
    return net, profiles
