"""MATPOWER files against published figures, and against a power flow written from MATPOWER's branch model."""

import copy
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from network.errors import InputError
from network.sources.matlab import evaluate
from network.sources.matpower import read_matpower
from network.sources.matpower_files import packaged_case, read_case

DISTRIBUTION_CASES = (
    "4_dist 10ba 12da 15da 15nbr 16am 16ci 17me 18 18nbr 22 28da 33bw 33mg 34sa 38si 51ga 51he 69 70da 74ds 85 94pi "
    "118zh 136ma 141 533mt_hi 533mt_lo 1197"
)
FEEDER = """function mpc = feeder
% The slack comes last.
mpc.baseMVA = 10;
mpc.bus = [
    7  1  1.0  0.5  0  0  1  1  0  20  1  1.06  0.94;
    3  1  2.0  0.4  0  0  1  1  0  20  1  1.10  0.90;
    9  3  0    0    0  0  1  1  0  20  1  1.10  0.90;
];
mpc.gen = [9  0  0  Inf  -Inf  1.02  100  1  10  0];
mpc.branch = [
    9  7  0.01  0.02  0  5  0  0  0  0  1;
    7  3  0.03  0.04  0  0  0  0  0  0  1;
    9  3  0.05  0.06  0  0  0  0  0  0  0;
];
"""
APPENDED_LINE = FEEDER.count("\n") + 1
EMPTY_NET = pp.create_empty_network()


@pytest.fixture(autouse=True)
def _copy_the_empty_net(monkeypatch):
    """pandapower takes longer to build an empty net than to fill and solve one."""

    def create(**settings):
        net = copy.deepcopy(EMPTY_NET)
        net.update(settings)
        return net

    monkeypatch.setattr(pp, "create_empty_network", create)


def write(folder: Path, text: str, encoding: str = "utf-8") -> Path:
    path = folder / "feeder.m"
    path.write_bytes(text.encode(encoding))
    return path


def solve(path: Path) -> pp.pandapowerNet:
    net = read_matpower(path)
    pp.runpp(net, numba=False)
    return net


def reference_voltage(case: dict[str, np.ndarray]) -> np.ndarray:
    """Newton's method in polar form on the file's own matrices, for each row of the bus table."""
    base = case["baseMVA"].item()
    bus = case["bus"]
    gen = case["gen"]
    branch = case["branch"]
    gen = gen[gen[:, 7] > 0]
    branch = branch[branch[:, 10] != 0]
    row = {number: k for k, number in enumerate(bus[:, 0])}
    f, t, at = ([row[number] for number in column] for column in (branch[:, 0], branch[:, 1], gen[:, 0]))
    series = 1 / (branch[:, 2] + 1j * branch[:, 3])
    own = series + 0.5j * branch[:, 4]
    tap = np.where(branch[:, 8] == 0, 1, branch[:, 8]) * np.exp(1j * np.radians(branch[:, 9]))
    entries = np.r_[own / abs(tap) ** 2, -series / tap.conj(), -series / tap, own]
    y = sp.diags_array((bus[:, 4] + 1j * bus[:, 5]) / base) + sp.csr_array((entries, (f + f + t + t, f + t + f + t)))
    power = -(bus[:, 2] + 1j * bus[:, 3]) / base
    np.add.at(power, at, (gen[:, 1] + 1j * gen[:, 2]) / base)

    size = len(bus)
    held = np.isin(bus[:, 0], gen[:, 0]) & (bus[:, 1] > 1)
    free = np.flatnonzero(np.r_[bus[:, 1] != 3, ~held])
    state = np.r_[np.radians(bus[:, 8]), bus[:, 7]]
    state[size:][at] = np.where(held[at], gen[:, 5], bus[at, 7])
    for _ in range(10):
        v = state[size:] * np.exp(1j * state[:size])
        moves = sp.hstack([sp.diags_array(1j * v), sp.diags_array(v / abs(v))])
        slope = sp.diags_array((y @ v).conj()) @ moves + sp.diags_array(v) @ (y @ moves).conj()
        error = v * (y @ v).conj() - power
        jacobian = sp.vstack([slope.real, slope.imag], format="csr")[free][:, free]
        step = spsolve(jacobian, np.r_[error.real, error.imag][free])
        state[free] -= step
        if abs(step).max() < 1e-8:
            return v
    raise AssertionError("the reference did not converge")


def solve_and_compare(path: Path, tolerance_pu: float = 1e-6) -> pp.pandapowerNet:
    net = solve(path)
    case, _ = read_case(path)
    result = net.res_bus.loc[case["bus"][:, 0].astype(int)]
    voltage = result.vm_pu * np.exp(1j * np.radians(result.va_degree))
    np.testing.assert_allclose(voltage, reference_voltage(case), rtol=0, atol=tolerance_pu)
    return net


@pytest.mark.parametrize(
    ("name", "load_mw", "losses_mw", "vm_min_pu"),
    [
        ("case33bw", 3.715, 0.20268, 0.91309),
        ("case69", 3.8021, 0.22499, 0.90919),
        ("case141", 11.94462, 0.6327, 0.92786),
    ],
)
def test_published_figures(name, load_mw, losses_mw, vm_min_pu):
    net = solve(packaged_case(name))
    figures = net.load.p_mw.sum(), net.res_line.pl_mw.sum(), net.res_bus.vm_pu.min()
    assert figures == pytest.approx((load_mw, losses_mw, vm_min_pu), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*DISTRIBUTION_CASES.split(), "89pegase"])
def test_packaged_cases_match_the_reference(name):
    solve_and_compare(packaged_case(f"case{name}"))


def test_unknown_case_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'case33bw'"):
        packaged_case("case33wb")


def test_ids_limits_and_ratings(tmp_path):
    net = solve_and_compare(write(tmp_path, FEEDER))
    assert list(net.bus.index) == [7, 3, 9]
    assert list(net.ext_grid.bus) == [9]
    assert (net.bus.min_vm_pu[7], net.bus.max_vm_pu[7]) == (0.94, 1.06)
    assert list(net.line.max_i_ka) == pytest.approx([0.144338, 99999, 99999], abs=1e-6)
    assert list(net.line.in_service) == [True, True, False]
    assert pp.from_json_string(pp.to_json(net))["assumptions"] == []


@pytest.mark.parametrize(
    "change",
    [
        "mpc.bus(3, 10) = 110; mpc.branch(1, [5 9 10]) = [0.02 1.05 30];",
        "mpc.bus(3, 10) = 0.4; mpc.branch(1, [5 9 10]) = [0.02 1.05 30];",
        "mpc.bus(2, 2) = 2; mpc.gen = [3 5 0 1 -1 0.9 1 0 5 0; 3 1 0 1 -1 1.01 1 1 1 0; mpc.gen];",
        "mpc.gen = [mpc.gen; 7 0.5 0.2 1 -1 1 1 1 1 0; 9 1 0 1 -1 1.03 1 1 1 0];",
    ],
    ids=["tap at the high end", "tap at the low end", "PV bus with an idle unit", "further generators"],
)
def test_transformers_and_generators(tmp_path, change):
    assert solve_and_compare(write(tmp_path, FEEDER + change))["assumptions"] == []


@pytest.mark.parametrize(
    ("change", "assumption"),
    [
        ("mpc.bus(:, 10) = 0;", "10 kV is assumed"),
        ("mpc.bus(1, 10) = 0;", "bus 7: 20 kV is assumed"),
        ("mpc.bus(:, 5:6) = mpc.bus(:, 3:4) .* [1 -1]; mpc.bus(:, 3:4) = 0;", "Shunts draw 3 MW"),
        ("mpc.branch(2, 3:4) = [0 1e-8];", "Branch 7-3: the impedance is almost zero"),
        ("mpc.branch(1, 3:4) = [0 1e-8];", "Branch 9-7: the reactance is almost zero"),
        ("mpc.branch(2, 4) = 0;", "Branch 7-3: the reactance is almost zero"),
    ],
)
def test_assumptions_are_stated_and_keep_the_voltages(tmp_path, change, assumption):
    (stated,) = solve_and_compare(write(tmp_path, FEEDER + change))["assumptions"]
    assert assumption in stated


@pytest.mark.parametrize(
    ("deletion", "left"),
    [
        ("a(1,:)=[];", [[3, 4], [5, 6]]),
        ("a([1 end], :) = [ ];", [[3, 4]]),
        ("a(a(:, 1) > 9, :) = [];", [[1, 2], [3, 4], [5, 6]]),
        ("a(:, 1) = [];", [[2], [4], [6]]),
    ],
)
def test_rows_and_columns_are_deleted(deletion, left):
    assert evaluate(f"a = [1 2; 3 4; 5 6];\n{deletion}", {})[1]["a"].tolist() == left


def test_a_deleted_branch_is_gone(tmp_path):
    assert len(solve_and_compare(write(tmp_path, FEEDER + "mpc.branch(3,:)=[];")).line) == 2
    with pytest.raises(InputError, match="deletes whole rows or columns only"):
        read_matpower(write(tmp_path, FEEDER + "mpc.branch(3, 1) = [];"))


def test_dc_lines_are_a_caveat(tmp_path):
    net = solve_and_compare(write(tmp_path, FEEDER + "mpc.dcline = [7 3 1];"))
    assert net["caveats"] == ["The DC lines are left out, as MATPOWER leaves them out by default."]
    assert net["assumptions"] == []
    assert "caveats" not in read_matpower(write(tmp_path, FEEDER + "mpc.dcline = [];"))


def test_ratings_are_marked_as_mva_if_there_are_any(tmp_path):
    assert read_matpower(write(tmp_path, FEEDER))["ratings_are_mva"] is True
    assert "ratings_are_mva" not in read_matpower(write(tmp_path, FEEDER + "mpc.branch(:, 6) = 0;"))


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("x = [1 -2, 1 - 2 0.00101*5 (1) 1-2]", [[1, -2, -1, 0.00505, 1, -1]]),
        ("x = [-2^2 2^3^2 2^-1^2 8/2/2 1./[2 4]]", [[-4, 64, 0.25, 2, 0.5, 0.25]]),
        ("x = [1 ... one\n 2 % it's ]\n 3 4]'", [[1, 3], [2, 4]]),
        ("x = [1 2; 3 4]; y = x; y(1, 1) = 9; x(end, :) = x(1, :) * y", [[1, 2], [15, 10]]),
        ("x = [1 2; 3 4]; x(x(:, 1) > 2, 2) = sin(acos(0.8))", [[1, 2], [3, 0.6]]),
        ("x = 1; name = '50% [';\n%{\nx = 2\n%}\nx = x + 2", [[3]]),
        ("x = 1;\n%{\n %{\nx = 2\n %}\nx = 3\n%}\n%}\nx = x + 4", [[5]]),
        ("x = [1 2 3]; y = x'; z = (x); x(1, [3 2 1]) = x; x = [x y' z]", [[3, 2, 1, 1, 2, 3, 1, 2, 3]]),
        ("if 1 > 2\n x = odd(1)\nelse\n x = 2\nend\nreturn\nx = 3", [[2]]),
    ],
)
def test_matlab_arithmetic(source, expected):
    np.testing.assert_allclose(evaluate(source, {})[1]["x"], expected)


@pytest.mark.parametrize(
    "text",
    [
        FEEDER + "mpc.gencost = repmat([2 0 0 2 30 0], size(mpc.gen, 1), 1); mpc.bus_name = {'a'; 'b'; 'c'};",
        FEEDER + "for k = 1:3\n mpc.gencost(k, :) = k;\nend\ndisp('done');\nend",
        FEEDER.replace("1.0  0.5", "1e3  0.5") + "define_constants; mpc.bus(1, PD) = mpc.bus(1, PD) / 1e3;",
        FEEDER.replace("mpc", "grid"),
        FEEDER.replace("mpc =", "[baseMVA, bus, gen, branch] =").replace("mpc.", ""),
        FEEDER.replace("function mpc = feeder", "clear all; clc; mpc = struct();"),
        FEEDER.replace(";\n", "\r\n"),
    ],
)
def test_other_ways_to_write_a_case(tmp_path, text):
    assert list(read_matpower(write(tmp_path, text)).load.p_mw) == [1, 2]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_comments_in_any_encoding(tmp_path, encoding):
    assert len(read_matpower(write(tmp_path, "% Malmö … 20 °C\n" + FEEDER, encoding)).bus) == 3


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "[mpc, ok] = runpf(mpc);",
        "factor = lookup(3);\nmpc.bus(:, 3) = mpc.bus(:, 3) * factor;",
        "for k = 1:3\n mpc.bus(k, 3) = 0;\nend",
        "if nargin > 0\n mpc.baseMVA = 1;\nend",
        "for k = 1:3 mpc.bus(k, 3) = 0; end",
        "if 0, else mpc.baseMVA = 1; end",
        "if nargin > 0\n return\nend",
        "if 0\n mpc.baseMVA = 1;",
        "mpc.branch(3, 1:2) = [];",
        "mpc.bus(0, 3) = 1;",
        "mpc.bus(:, 3:4) = [1 2];",
        "mpc.baseMVA = sqrt(-1);",
        "mpc.baseMVA *= 2;",
        "mpc.baseMVA =",
        "mpc.gencost = [1 2\nmpc.baseMVA = 1;",
        "eval('mpc.baseMVA = 1');",
        "convert_units",
        "%{\nmpc.baseMVA = 1;",
    ],
)
def test_what_is_not_understood_is_refused_by_line(tmp_path, statement):
    line = APPENDED_LINE + statement.startswith("if 0\n")  # a missing `end` shows on the last line
    with pytest.raises(InputError, match=rf"feeder\.m: line {line}: .*savecase"):
        read_matpower(write(tmp_path, FEEDER + statement))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1.0  0.5", "1.0", "line 5: this row has 12 cells where others have 13"),
        ("1.02", "1,02", "line 9: '1,02' looks like a decimal comma"),
        ("2.0  0.4", "NaN  0.4", "bus table, row 2: PD is not a finite number"),
        ("3  1  2.0", "7  1  2.0", "bus table, row 2: BUS_I repeats"),
        ("3  1  2.0", "1e16  1  2.0", "bus table, row 2: BUS_I has more digits than MATLAB keeps"),
        ("7  3  0.03", "7  4  0.03", "branch table, row 2: T_BUS is not in the bus table"),
        ("1.06  0.94", "0.94  1.06", "bus table, row 1: VMIN is above VMAX"),
        ("100  1  10", "100  0  10", "there is no slack"),
        ("10  0]", "10]", "the gen table has 9 columns"),
        ("baseMVA = 10", "baseMVA = 0", "baseMVA is not one positive number"),
        ("mpc.branch", "mpc.lines", "mpc.branch is never set"),
    ],
)
def test_faulty_tables(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_matpower(write(tmp_path, FEEDER.replace(old, new)))
