"""Random cases against the model of MATPOWER's manual, which is written here from the matrices and not from the file."""

import numpy as np
import pandapower as pp
import pytest

from network.description import describe_grid
from network.sources import load_grid
from tests.grids import empty_net

PQ = 1
PV = 2
REF = 3
ISOLATED = 4


@pytest.fixture(autouse=True)
def _copy_the_empty_net(monkeypatch):
    def create(**settings):
        net = empty_net()
        net.update(settings)
        return net

    monkeypatch.setattr(pp, "create_empty_network", create)


def write_case(path, base_mva, bus, gen, branch):
    def table(rows):
        return "[\n" + "".join(" ".join(repr(float(cell)) for cell in row) + ";\n" for row in rows) + "]"

    tables = f"mpc.bus = {table(bus)};\nmpc.gen = {table(gen)};\nmpc.branch = {table(branch)};\n"
    path.write_text(f"function mpc = grid\nmpc.baseMVA = {base_mva};\n{tables}")
    return str(path)


def random_case(seed):
    """A tree of live buses with further branches, some of them parallel, open, or to the two isolated buses."""
    rng = np.random.default_rng(seed)

    def sometimes(low, high, otherwise=0.0):
        return rng.uniform(low, high) if rng.random() < 0.5 else otherwise

    base = float(rng.choice([1, 10, 100]))
    live = int(rng.integers(3, 9))
    numbers = rng.choice([12, 1000, 2**31, 10**13][seed % 4], live + 2, replace=False) + 1
    kinds = [REF, *rng.choice([PQ, PV, REF], live - 1, p=[0.55, 0.35, 0.1]), ISOLATED, ISOLATED]
    bus = []
    gen = []
    for number, kind in zip(numbers, kinds, strict=True):
        load_and_shunt = [base * sometimes(-0.05, 0.15) for _ in range(4)]
        bus.append([number, kind, *load_and_shunt, 1, 1, rng.uniform(-3, 3), rng.choice([20, 110]), 1, 1.1, 0.9])
        for k in range(int(rng.integers(kind == REF, 4))):
            status = (kind == REF and k == 0) or rng.random() < 0.7
            power = base * rng.uniform(-0.05, 0.1, 2)
            gen.append([number, *power, 99, -99, rng.uniform(0.98, 1.03), base, status, 99, 0])
    links = [(k, rng.integers(k), 1) for k in range(1, live)]
    links += [links[0], (live, 0, 1), (live + 1, live, 1)]
    links += [(*rng.choice(live + 2, 2, replace=False), rng.integers(2)) for _ in range(3)]
    branch = []
    for one, other, status in links:
        ends = rng.permutation(numbers[[one, other]])
        series = rng.uniform([0.0, 0.02], [0.03, 0.15])
        transformer = [sometimes(0.94, 1.06), sometimes(-6, 6)] if rng.random() < 0.5 else [0, 0]
        branch.append([*ends, *series, sometimes(-0.05, 0.1), base * sometimes(1, 3), 0, 0, *transformer, status])
    return base, *(rng.permutation(np.array(rows, dtype=float)) for rows in (bus, gen, branch))


def manual_ybus(base_mva, bus, branch):
    """A pi section in series with an ideal transformer at its from end, and a shunt at each bus."""
    row = {number: k for k, number in enumerate(bus[:, 0])}
    ybus = np.diag((bus[:, 4] + 1j * bus[:, 5]) / base_mva)
    for one, other, r, x, b, _, _, _, tap, shift, status in branch:
        if status and one in row and other in row:
            series = 1 / complex(r, x)
            ratio = (tap or 1.0) * np.exp(1j * np.radians(shift))
            ends = [row[one], row[other]]
            ybus[np.ix_(ends, ends)] += [
                [(series + 0.5j * b) / abs(ratio) ** 2, -series / ratio.conjugate()],
                [-series / ratio, series + 0.5j * b],
            ]
    return ybus


@pytest.mark.parametrize("seed", [*range(12), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 100))])
def test_the_solved_net_satisfies_matpowers_equations(tmp_path, seed):
    base_mva, bus, gen, branch = random_case(seed)
    net = load_grid(write_case(tmp_path / "grid.m", base_mva, bus, gen, branch)).net
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    results = net.res_bus.set_axis(net.bus.name.map(float))
    assert results.vm_pu[bus[bus[:, 1] == ISOLATED, 0]].isna().all()

    bus = bus[bus[:, 1] != ISOLATED]
    results = results.loc[bus[:, 0]]
    voltage = (results.vm_pu * np.exp(1j * np.radians(results.va_degree))).to_numpy()
    injected_mva = base_mva * voltage * (manual_ybus(base_mva, bus, branch) @ voltage).conj()
    slack_mw = 0.0
    for (number, kind, load_mw, load_mvar, *rest), at_bus, injected in zip(bus, voltage, injected_mva, strict=True):
        running = gen[(gen[:, 0] == number) & (gen[:, 7] > 0)]
        generated = injected + complex(load_mw, load_mvar)
        if kind != PQ and len(running):
            assert abs(at_bus) == pytest.approx(running[-1, 5], abs=1e-9)
        else:
            assert generated.imag == pytest.approx(running[:, 2].sum(), abs=1e-6)
        if kind == REF:
            assert np.degrees(np.angle(at_bus)) == pytest.approx(rest[4], abs=1e-9)
            slack_mw += generated.real - running[:-1, 1].sum()
        else:
            assert generated.real == pytest.approx(running[:, 1].sum(), abs=1e-6)
    assert net.res_ext_grid.p_mw.sum() == pytest.approx(slack_mw, abs=1e-6)


def test_an_isolated_bus_takes_all_that_touches_it(tmp_path):
    """What remains is 0.6 MW behind 0.2 pu on 10 MVA: V (1 - V) / 0.02 = 0.6."""
    bus = [
        [1, REF, 0, 0, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9],
        [2, PQ, 0.6, 0, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9],
        [3, ISOLATED, 5, 1, 2, 3, 1, 1, 0, 20, 1, 1.1, 0.9],
    ]
    gen = [[1, 0, 0, 9, -9, 1, 10, 1, 9, 0], [3, 4, 0, 9, -9, 1, 10, 1, 9, 0]]
    branch = [[1, 2, 0.2, 1e-5, 0, 0, 0, 0, 0, 0, 1]]
    branch += [[2, 3, 0.01, 0.1, 0.4, 0, 0, 0, tap, 0, 1] for tap in (0, 1.05)]
    facts = describe_grid(write_case(tmp_path / "grid.m", 10, bus, gen, branch))
    vm_pu = (1 + np.sqrt(1 - 4 * 0.02 * 0.6)) / 2
    assert (facts["vm_min_pu"], facts["load_mw"], facts["generation_mw"]) == pytest.approx((vm_pu, 0.6, 0))
    assert "Bus 3 has BUS_TYPE 4" in facts["assumptions"][0]
    assert "leaves out 5 MW of load" in facts["assumptions"][0]
