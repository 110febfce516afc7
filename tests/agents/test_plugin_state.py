"""What a plug-in remembers is restored whole, or the run is not resumed."""

import json

import numpy as np
import pytest

from agents.plugin_state import PluginState
from network.errors import InputError

SEEN = []


class Drawing:
    def __init__(self):
        self.rng = np.random.default_rng(1)
        self.draw = self.rng.random
        self.drawn = {}

    def step(self):
        self.drawn[len(self.drawn)] = np.float64(self.draw())


class Counting:
    count = 0

    def step(self):
        Counting.count += 1


class Logging:
    def step(self):
        SEEN.append(1)


class Sharing:
    def __init__(self):
        self.by_side = {"up": []}
        self.up = self.by_side["up"]

    def step(self):
        self.up.append(1)


def test_a_restored_plugin_goes_on_as_the_first_does():
    first = Drawing()
    second = Drawing()
    state = PluginState(first, "it")
    first.step()
    PluginState(second, "it").restore(json.loads(json.dumps(state.export())))
    first.step()
    second.step()
    assert first.drawn == second.drawn


@pytest.mark.parametrize("kind", [Counting, Logging, Sharing])
def test_memory_that_would_be_lost_is_refused(kind):
    plugin = kind()
    state = PluginState(plugin, "it")
    plugin.step()
    with pytest.raises(InputError, match="has no export_state"):
        state.export()
