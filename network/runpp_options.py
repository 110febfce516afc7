"""The power flow options that a net stores in `user_pf_options`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

LINES_BY_POWER = "lines_rated_by_power"  # a key of the net; the rating is then max_i_ka at the nominal voltage
RUNPP_ITERATIONS = 10  # what a plain `runpp` allows itself
MAX_ITERATIONS = 50  # those are too few for voltage-dependent loads, which pandapower's Jacobian leaves out
MOST_STORED_ITERATIONS = 1000

Rule = tuple[str, Callable[[Any], bool]]  # what a value must be, in words and as a test


def _one_of(*choices: Any) -> Rule:
    return " or ".join(map(repr, choices)), lambda value: np.isscalar(value) and value in choices


_FLAG = _one_of(True, False)
_AMOUNT: Rule = "a number of 0 or more", lambda value: isinstance(value, Real) and 0 <= float(value) < np.inf

# These change the equations or the limits, and stay in the net.
PHYSICS: dict[str, Rule] = {
    "calculate_voltage_angles": _one_of(True, False, "auto"),
    "consider_line_temperature": _FLAG,
    "delta": _AMOUNT,
    "delta_q": _AMOUNT,
    "distributed_slack": _FLAG,
    "enforce_p_lims": _FLAG,
    "enforce_q_lims": _one_of(True, False, 2),
    "neglect_open_switch_branches": _FLAG,
    "switch_rx_ratio": _AMOUNT,
    "tdpf": _FLAG,
    "tdpf_delay_s": ("None or a number of 0 or more", lambda value: value is None or _AMOUNT[1](value)),
    "tdpf_update_r_theta": _FLAG,
    "trafo3w_losses": _one_of("hv", "mv", "lv", "star"),
    "trafo_loading": _one_of("current", "power"),
    "trafo_model": _one_of("t", "pi"),
    "voltage_depend_loads": _FLAG,
}
# These decide which solution is found. They stay, unless they start from an earlier result or from single buses' values.
START: dict[str, Callable[[Any], bool]] = {
    "init": lambda value: _one_of("auto", "flat", "dc")[1](value),
    "init_vm_pu": lambda value: _one_of("auto", "flat")[1](value) or isinstance(value, float),
    "init_va_degree": lambda value: _one_of("auto", "flat", "dc")[1](value) or isinstance(value, float),
    "max_iteration": lambda value: isinstance(value, int) and RUNPP_ITERATIONS <= value <= MOST_STORED_ITERATIONS,
}
# These only choose how the same equations are solved. `runpp` itself ignores a stored `run_control`.
SOLVER = (
    "algorithm",
    "check_connectivity",
    "copy_constraints_to_ppc",
    "init_results",
    "lightsim2grid",
    "numba",
    "only_v_results",
    "permc_spec",
    "recycle",
    "run_control",
    "tolerance_mva",
    "use_umfpack",
    "v_debug",
)
# With any other value, `runpp` would give no AC power flow.
FIXED = {"ac": True, "mode": "pf"}


def option_faults(stored: Any) -> list[str]:
    if not isinstance(stored, Mapping):
        return ["its user_pf_options are no dictionary. Set them with pandapower.set_user_pf_options."]
    faults = [
        f"user_pf_options: {name} is {stored[name]!r}, and must be {wanted}. Correct it."
        for name, (wanted, fits) in PHYSICS.items()
        if name in stored and not fits(stored[name])
    ]
    return faults + [
        f"user_pf_options: {name} is {stored[name]!r}, but only an AC power flow gives a verdict. Remove that option."
        for name, value in FIXED.items()
        if stored.get(name, value) != value
    ]


def keep_usable_options(net: Any) -> list[str]:
    """Leave in the net the options that bear on its state, and say what became of each."""
    stored = net.user_pf_options
    kept = {name: value for name, value in stored.items() if name in PHYSICS or (name in START and START[name](value))}
    net.user_pf_options = kept
    notes = []
    if kept:
        listed = ", ".join(f"{name} = {value}" for name, value in kept.items())
        notes.append(f"The grid's stored power flow options are used: {listed}.")
    if dropped := [str(name) for name in stored if name not in kept]:
        notes.append(
            f"The stored options {', '.join(dropped)} change no equation or limit, and are left out: "
            "every state is solved afresh by Newton's method."
        )
    return notes


@dataclass(frozen=True)
class PowerFlowOptions:
    """The options that pandapower applies while it solves, and not already when it builds the admittances."""

    enforces_p_limits: bool
    enforces_q_limits: bool
    q_tolerance_mvar: float
    distributes_slack: bool
    heats_lines: bool
    rates_transformers_by_power: bool
    iterations: int

    @classmethod
    def of(cls, net: Any) -> "PowerFlowOptions":
        stored = net.user_pf_options
        return cls(
            enforces_p_limits=bool(stored.get("enforce_p_lims")),
            enforces_q_limits=bool(stored.get("enforce_q_lims")),
            q_tolerance_mvar=float(stored.get("delta", stored.get("delta_q", 0.0))),
            distributes_slack=bool(stored.get("distributed_slack")),
            heats_lines=bool(stored.get("tdpf")),
            rates_transformers_by_power=stored.get("trafo_loading") == "power",
            iterations=stored.get("max_iteration", 3 * RUNPP_ITERATIONS if stored.get("tdpf") else RUNPP_ITERATIONS),
        )

    @property
    def is_plain(self) -> bool:
        """Whether one run of Newton's method on fixed admittances is the whole power flow."""
        return not (self.enforces_q_limits or self.distributes_slack or self.heats_lines)


def rate_by_power(net: Any) -> None:
    """Let every rating bound apparent power. pandapower has that option for transformers alone."""
    net.user_pf_options["trafo_loading"] = "power"
    net[LINES_BY_POWER] = True
