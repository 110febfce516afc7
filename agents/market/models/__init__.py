"""The built-in clearing models by name, and their traits.

Each is imported when it is made, for cvxpy and casadi take seconds to import and the default model needs neither.
"""

from agents.market.clearing import ModelChoice, ModelTraits, NodalModel
from agents.market.horizon.problem import HorizonModel
from network.errors import require_extra
from network.model import GridModel


def _sequential_ac(grid: GridModel) -> NodalModel:
    from agents.market.models.ac import SequentialAC

    return SequentialAC(grid)


def _lindistflow(grid: GridModel) -> NodalModel:
    from agents.market.models.convex import ConvexMarket
    from network.formulations.branch_flow import LinDistFlow

    return ConvexMarket(grid, LinDistFlow, LP.name)


def _branch_flow_cone(grid: GridModel) -> NodalModel:
    from agents.market.models.convex import ConvexMarket
    from network.formulations.branch_flow import BranchFlowCone

    return ConvexMarket(grid, BranchFlowCone, SOCP.name)


def _nonlinear_ac(grid: GridModel) -> NodalModel:
    require_extra("casadi", "acopf", f"The model '{ACOPF.name}'")
    from agents.market.models.acopf import NonlinearMarket

    return NonlinearMarket(grid)


def _sequential_ac_horizon(grid: GridModel) -> HorizonModel:
    from agents.market.models.ac_horizon import SequentialHorizonAC

    return SequentialHorizonAC()


def _lindistflow_horizon(grid: GridModel) -> HorizonModel:
    from agents.market.models.convex_horizon import ConvexHorizon
    from network.formulations.branch_flow import LinDistFlow

    return ConvexHorizon(grid, LinDistFlow, LP.name)


def _branch_flow_cone_horizon(grid: GridModel) -> HorizonModel:
    from agents.market.models.convex_horizon import ConvexHorizon
    from network.formulations.branch_flow import BranchFlowCone

    return ConvexHorizon(grid, BranchFlowCone, SOCP.name)


def _nonlinear_ac_horizon(grid: GridModel) -> HorizonModel:
    require_extra("casadi", "acopf", f"The model '{ACOPF.name}'")
    from agents.market.models.acopf_horizon import NonlinearHorizon

    return NonlinearHorizon()


LP = ModelChoice(
    "lp",
    ModelTraits(omits="LinDistFlow leaves out losses and shunts, and rates branches at 1 pu."),
    _lindistflow,
    _lindistflow_horizon,
)
SOCP = ModelChoice(
    "socp",
    ModelTraits(omits="The SOCP limits apparent power at 1 pu, where pandapower limits current."),
    _branch_flow_cone,
    _branch_flow_cone_horizon,
)
AC = ModelChoice("ac", ModelTraits(exact_ac=True, knows_phases=True), _sequential_ac, _sequential_ac_horizon)
BALANCED_AC = ModelChoice("ac-balanced", ModelTraits(exact_ac=True), _sequential_ac, _sequential_ac_horizon)
ACOPF = ModelChoice("acopf", ModelTraits(exact_ac=True), _nonlinear_ac, _nonlinear_ac_horizon)
MODELS = {choice.name: choice for choice in (LP, SOCP, AC, ACOPF, BALANCED_AC)}  # those that need nothing but a grid

# These two are made from sections of their own, so only a scenario's market.model can name them.
TWO_STAGE = "two-stage"
DAY_AHEAD = "day-ahead"
TRAITS = {name: choice.traits for name, choice in MODELS.items()} | {
    TWO_STAGE: ModelTraits(needs_errors=True, omits="Its line limits count active power alone."),
    DAY_AHEAD: ModelTraits(
        omits="The DC model leaves out losses, reactive power and voltage.",
        risk_covers="In the DC model, each line was to pass its rating",
        risk_omits="That model has no voltages or reactive flows, and promises nothing about them.",
    ),
}
