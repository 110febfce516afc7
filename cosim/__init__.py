"""Co-simulation of flexibility markets on AC grids. This package is flexcosim's only public import."""

import importlib
import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from agents.devices.plugin import Device, DeviceStep
    from agents.market.bids import Bid
    from agents.market.horizon.public_coupling import Coupling
    from agents.market.horizon.public_horizon import Horizon
    from agents.market.plugin_model import Clearing, ClearingModel
    from agents.market.pricing import PricingRule
    from agents.market.public_auction import Auction
    from agents.messages import Feedback, Outcome, Outlook
    from agents.strategies.base import Situation, Strategy, marked_up
    from cosim.api import (
        alternatives,
        bidder_env,
        clear,
        compare,
        dispatch,
        grid,
        hosting,
        hosting_map,
        load,
        market_env,
        region,
        run,
        sweep,
    )
    from cosim.jobs.results import Results
    from cosim.results.verify import verify
    from network.errors import InputError, RunError

__all__ = [
    "Auction",
    "Bid",
    "Clearing",
    "ClearingModel",
    "Coupling",
    "Device",
    "DeviceStep",
    "Feedback",
    "Horizon",
    "InputError",
    "Outcome",
    "Outlook",
    "PricingRule",
    "Results",
    "RunError",
    "Situation",
    "Strategy",
    "alternatives",
    "bidder_env",
    "clear",
    "compare",
    "dispatch",
    "grid",
    "hosting",
    "hosting_map",
    "load",
    "marked_up",
    "market_env",
    "region",
    "run",
    "sweep",
    "verify",
]

_HOMES = {
    **dict.fromkeys(("InputError", "RunError"), "network.errors"),
    "Results": "cosim.jobs.results",
    **dict.fromkeys(("Feedback", "Outcome", "Outlook"), "agents.messages"),
    **dict.fromkeys(("Situation", "Strategy", "marked_up"), "agents.strategies.base"),
    **dict.fromkeys(("Clearing", "ClearingModel"), "agents.market.plugin_model"),
    **dict.fromkeys(("Device", "DeviceStep"), "agents.devices.plugin"),
    "Auction": "agents.market.public_auction",
    "Coupling": "agents.market.horizon.public_coupling",
    "Horizon": "agents.market.horizon.public_horizon",
    "PricingRule": "agents.market.pricing",
    "Bid": "agents.market.bids",
    "verify": "cosim.results.verify",
}


def _refuse_shadowed_packages() -> None:
    for name in ("network", "agents", "scenarios"):
        spec = importlib.util.find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve().parent != Path(__file__).resolve().parents[1] / name:
            raise ImportError(f"{spec.origin} hides flexcosim's own package '{name}': rename it or run from elsewhere.")


def __getattr__(name: str) -> Any:
    """Import on first use, so that `cosim --help` need not wait for pandapower."""
    if name not in __all__:
        raise AttributeError(f"module 'cosim' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES.get(name, "cosim.api")), name)


def __dir__() -> list[str]:
    return __all__


_refuse_shadowed_packages()
