"""Small files that ask for gigabytes or for ever, and damaged ones: each is refused before memory is spent."""

import io
import json
import struct
import tracemalloc
import zlib

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

from network.errors import InputError
from network.sources import load_grid
from network.sources.matlab import evaluate
from network.sources.matlab.bounds import NotUnderstoodError
from network.sources.matpower_files import read_case
from tests.network.test_grid_files import old_tables, workbook

CASE = {
    "baseMVA": np.array([[10]], dtype=np.uint8),
    "bus": np.array([[1, 3, 0, 0, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9], [2, 1, 0.6, 0, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9]]),
    "gen": np.array([[1, 0, 0, 9, -9, 1, 10, 1, 9, 0]], dtype=np.int16),
    "branch": np.array([[1, 2, 0.25, 0.5, 0, 0, 0, 0, 0, 0, 1]], dtype=complex),
}
OTHER_FIELDS = {"version": "2", "names": np.array(["a", 1], dtype=object), "A": csc_array(np.eye(2)), "if": {"x": 1}}


def assert_refused(path, message, most_bytes=100e6):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"{path.name}: .*{message}"):
            load_grid(str(path))
        assert tracemalloc.get_traced_memory()[1] < most_bytes
    finally:
        tracemalloc.stop()


SCRIPTS = {
    "outer product": ("x = (1:40000)' * (1:40000)", "cells in one matrix"),
    "outer sum": ("x = (1:40000)' + (1:40000)", "cells in one matrix"),
    "product of empties": ("x = 1:40000; x = x([], :); y = x' * x", "cells in one matrix"),
    "range": ("x = 1:1e12", "cells in one matrix"),
    "endless range": ("x = 1:Inf", "cells in one matrix"),
    "doubling": ("x = 1;" + "x = [x x; x x];" * 40, "cells in one matrix"),
    "long row": ("x = 1:1e6; y = [" + "x " * 5000 + "]", "cells in one matrix"),
    "subscripts": ("k = (1:40000) * 0 + 1; x = 1; y = x(k, k)", "cells in one matrix"),
    "assigned subscripts": ("k = (1:40000) * 0 + 1; x = 1; x(k, k) = 2", "cells in one matrix"),
    "slow product": ("x = (1:1000)' * (1:1000); y = x * x", "computed cells in all"),
    "many steps": ("x = 1:1e6;" + "x = x + 1;" * 5000, "computed cells in all"),
    "brackets": ("x = " + "(" * 5000 + "1" + ")" * 5000, "levels of nesting"),
    "signs": ("x = " + "-" * 5000 + "1", "levels of nesting"),
    "blocks": ("if 1, " * 5000, "levels of nesting"),
    "open comments": ("%{\n" * 20_000, "never closed"),
}


@pytest.mark.parametrize(("script", "message"), SCRIPTS.values(), ids=SCRIPTS)
def test_matlab_that_blows_up(tmp_path, script, message):
    (tmp_path / "grid.m").write_text(f"mpc.baseMVA = 1;\n{script}")
    assert_refused(tmp_path / "grid.m", f"line 2: .*{message}", most_bytes=150e6)


@pytest.mark.parametrize("limit", ["tokens.MAX_TOKENS", "MAX_STATEMENTS"])
def test_matlab_that_goes_on_and_on(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(f"network.sources.matlab.{limit}", 100)
    (tmp_path / "grid.m").write_text("x = 1;" * 101)
    assert_refused(tmp_path / "grid.m", "more than 100 (tokens|statements)")


def test_many_small_changes_to_a_large_table_are_within_the_limits():
    x = evaluate("x = (1:1000)' * (1:1000);" + "x(2, 3) = x(2, 3) + 1;" * 200, {})[1]["x"]
    assert x[1, 2] == 206


def test_random_matlab_is_understood_or_refused():
    words = [*"x=()[]:,;'+-*/^~<&|.\n {}", "x = ", "1", "2.5", "end", "if ", "else", "sqrt", "Inf", "NaN", "x(", "..."]
    rng = np.random.default_rng(0)
    for _ in range(2000):
        try:
            variables = evaluate("x = [1 2; 3 4]; y = " + "".join(rng.choice(words, rng.integers(1, 8))), {})[1]
        except Exception as fault:
            variables = {"y": fault}
        assert all(isinstance(value, NotUnderstoodError) or value.ndim == 2 for value in variables.values())


def mat_bytes(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


MAT_FILES = {
    "plain": mat_bytes({"mpc": OTHER_FIELDS | CASE}),
    "compressed": mat_bytes({"note": "text", "mpc": OTHER_FIELDS | CASE}, do_compression=True),
    "level 4": mat_bytes({"note": "text"} | CASE, format="4"),
}


@pytest.mark.parametrize("content", MAT_FILES.values(), ids=MAT_FILES)
def test_a_mat_file_is_read_whole_and_never_crashes_when_damaged(tmp_path, content):
    (path := tmp_path / "grid.mat").write_bytes(content)
    for name, matrix in read_case(path)[0].items():
        np.testing.assert_array_equal(matrix, CASE[name])
    rng = np.random.default_rng(0)
    refused = 0
    for _ in range(300):
        damaged = bytearray(content)
        damaged[rng.integers(len(content))] = rng.choice([0, 1, 14, 127, 255])
        path.write_bytes(damaged[: rng.integers(3 * len(content))])
        try:
            read_case(path)
        except InputError:
            refused += 1
    assert refused > 100


def test_a_big_endian_mat_file(tmp_path):
    def element(kind, body):
        return struct.pack(">2I", kind, len(body)) + body + bytes(-len(body) % 8)

    content = b"MATLAB 5.0".ljust(124) + b"\1\0MI"
    for name, matrix in CASE.items():
        head = element(6, struct.pack(">2I", 6, 0)) + element(5, struct.pack(">2i", *matrix.shape))
        content += element(14, head + element(1, name.encode()) + element(9, matrix.real.astype(">f8").tobytes("F")))
    (tmp_path / "grid.mat").write_bytes(content)
    np.testing.assert_array_equal(read_case(tmp_path / "grid.mat")[0]["bus"], CASE["bus"])


def packed(stated_bytes):
    body = zlib.compress(struct.pack("<2I", 14, stated_bytes) + bytes(5_000_000))
    return MAT_FILES["plain"][:128] + struct.pack("<2I", 15, len(body)) + body


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: packed(4_000_000_000), "bytes when unpacked, and the limit is"),
        (lambda: packed(64), "compressed data are damaged"),
        (lambda: mat_bytes(CASE | {"bus": np.zeros((400_000, 13), np.uint8)}, do_compression=True), "cells in one"),
        (lambda: MAT_FILES["plain"].replace(struct.pack("<2i", 2, 13), struct.pack("<2i", 2**30, 13)), "does not fit"),
        (lambda: MAT_FILES["plain"].replace(struct.pack("<2I", 9, 208), struct.pack("<2I", 99, 208)), "no type of"),
        (lambda: MAT_FILES["plain"][:124] + b"\0\2IM", "version is 7.3"),
        (lambda: b"", "no MAT header"),
    ],
)
def test_mat_files_that_cannot_be_read(tmp_path, content, message):
    (tmp_path / "grid.mat").write_bytes(content())
    assert_refused(tmp_path / "grid.mat", message)


def signed(module, name, content, **options):
    return {"_module": module, "_class": name, "_object": content, **options}


def table(content, orient="split", **options):
    return signed("pandas", "DataFrame", json.dumps(content), orient=orient, **options)


def nested_texts(levels):
    text = "1"
    for _ in range(levels):  # escapes that grow by a few letters at each level, and double when written again
        escaped = text.replace("\\", "\\u005c").replace('"', "\\u0022")
        text = f'{{"_module": "pandas", "_class": "Series", "_object": "{escaped}"}}'
    return json.loads(text)


MANY = list(range(20_000))
BUS_TABLES = {
    "labels without cells": (lambda: table({"index": MANY, "columns": MANY, "data": []}), "do not fit its cells"),
    "one long row": (lambda: table({"data": [MANY] + [[]] * len(MANY)}), "do not fit its cells"),
    "a diagonal": (lambda: table({k: {k: 1} for k in MANY}, "columns"), "do not fit its cells"),
    "a plain diagonal": (lambda: {k: {k: 1} for k in MANY}, "do not fit its cells"),
    "a wide type": (lambda: table({"data": [[1]]}, dtype={"0": "U999999999"}), "is no type for a column"),
    "a type with a shape": (lambda: signed("pandas", "Index", [1], dtype="(999,999,999)f8"), "is no type for a"),
    "a range": (lambda: signed("pandas", "RangeIndex", 10**12), "holds no list"),
    "texts": (lambda: signed("numpy", "array", ["x" * 50_000] + [""] * 50_000), "array of texts is too large"),
    "texts in texts": (lambda: nested_texts(40), "nested more deeply"),
    "nets": (lambda: [signed("pandapower.auxiliary", "pandapowerNet", {})] * 5000, "holds no pandapower grid"),
}


@pytest.mark.parametrize(("bus", "message"), BUS_TABLES.values(), ids=BUS_TABLES)
def test_json_that_blows_up(tmp_path, bus, message):
    (tmp_path / "grid.json").write_text(json.dumps(signed("pandapower.auxiliary", "pandapowerNet", {"bus": bus()})))
    assert_refused(tmp_path / "grid.json", message)


@pytest.mark.parametrize("depth", [700, 200_000])
def test_deeply_nested_json(tmp_path, depth):
    (tmp_path / "grid.json").write_text("[" * depth + "]" * depth)
    assert_refused(tmp_path / "grid.json", "nested more deeply")


def test_workbooks_that_blow_up(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "bus"
    book.active["XFD1048576"] = 1
    book.save(path := tmp_path / "grid.xlsx")
    assert_refused(path, "sheet 'bus' reaches to cell .*1048576")

    dtypes = pd.DataFrame([{"element": "bus", "column": "type", "dtype": "U999999999"}])
    workbook(path, old_tables(in_kw=False) | {"parameters": pd.DataFrame([{"version": "2.10.1"}]), "dtypes": dtypes})
    assert_refused(path, "is no type for a column")
