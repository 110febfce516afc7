"""The kinds of plug-in, and the names that stand for one without a file."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from importlib.metadata import EntryPoint, EntryPoints, entry_points
from typing import Any

from agents.coordination.market import SCHEME_NAMES
from agents.devices.plugin import Device
from agents.market.models import TRAITS
from agents.market.pricing import PRICING_RULES
from agents.rules import RULES
from agents.strategies import STRATEGIES, Strategy
from network.errors import InputError, suggest
from scenarios.spelling import choice


@dataclass(frozen=True, kw_only=True, eq=False)
class PluginKind:
    """In the schema it marks a key that names such a class, so that whatever handles references finds them all."""

    noun: str
    group: str  # of its entry points
    built_in: Collection[str] = ()  # a mapping holds their classes
    base: type | None = None  # or else any class with `method` will do
    method: str = ""
    remedy: str  # for a class that is none

    def built_in_class(self, name: str) -> type | None:
        found = self.built_in.get(name) if isinstance(self.built_in, Mapping) else None
        return found if isinstance(found, type) else None

    def is_class(self, name: str) -> bool:
        """Whether it stands for a plug-in's class, be that a user's or ours."""
        return name not in self.built_in or self.built_in_class(name) is not None

    def fits(self, found: Any) -> bool:
        if not isinstance(found, type):
            return False
        return issubclass(found, self.base) if self.base else callable(getattr(found, self.method, None))

    def installed(self) -> EntryPoints:
        try:
            return entry_points(group=self.group)
        except (TypeError, ValueError, AttributeError) as fault:  # Python reads the entry points of every package
            raise InputError(
                f"an installed package has a damaged entry_points.txt ({fault}). Reinstall or remove that package."
            ) from fault

    def entry_point(self, name: str) -> EntryPoint | None:
        offered = list(self.installed().select(name=name))
        if len({entry.value for entry in offered}) > 1:
            packages = " and ".join(sorted(map(package_of, offered)))
            raise InputError(f"{packages} each offer a {self.noun} '{name}'. Uninstall all but one.")
        return offered[0] if offered else None

    def is_users(self, written: str) -> bool:
        """Whether it has the form of a reference to a class, or is an installed one's name."""
        return written not in self.built_in and (":" in written or written in self.installed().names)

    def hint(self, written: str) -> str:
        if written.endswith(".py"):
            return 'Add its class, as in "mine.py:Mine".'
        return suggest(written, [*self.built_in, *self.installed().names])

    def spelled(self, written: str) -> str:
        """A built-in's name in its one spelling, or a user's reference as it was written."""
        if self.is_users(written):
            return written
        if (name := choice(written, self.built_in)) not in self.built_in:
            raise ValueError(f"{written!r} is no choice here. {self.hint(written)}")
        return name


def package_of(entry: EntryPoint) -> str:
    return f"{entry.dist.name} {entry.dist.version}" if entry.dist else "a package"


STRATEGY = PluginKind(
    noun="strategy",
    group="flexcosim.strategies",
    built_in=STRATEGIES,
    base=Strategy,
    remedy="Derive it from cosim.Strategy.",
)
MODEL = PluginKind(
    noun="clearing model",
    group="flexcosim.models",
    built_in=TRAITS | RULES | dict.fromkeys(SCHEME_NAMES),
    method="solve",
    remedy="Derive it from cosim.ClearingModel, and give it a method solve.",
)
PRICING = PluginKind(
    noun="pricing rule",
    group="flexcosim.pricing",
    built_in=PRICING_RULES,
    method="prices",
    remedy="Derive it from cosim.PricingRule, and give it a method prices.",
)
DEVICE = PluginKind(
    noun="kind of device",
    group="flexcosim.devices",
    built_in=("ev", "heat_pump", "pv", "wind", "battery", "load", "generator", "capacitor"),
    base=Device,
    remedy="Derive it from cosim.Device.",
)
SIMULATOR = PluginKind(
    noun="simulator",
    group="flexcosim.simulators",
    method="step",
    remedy="Derive it from mosaik_api_v3.Simulator.",
)
