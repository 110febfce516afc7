"""A mosaik simulator of your own. Run it with: cosim run examples/own_simulator.toml"""

import mosaik_api_v3


class Electrolyser(mosaik_api_v3.Simulator):
    """Hears the feeder's exchange, and raises its demand for as long as the feeder exports."""

    def __init__(self):
        model = {"public": True, "params": ["most_mw"], "attrs": ["import_mw", "demand_mw"]}
        super().__init__({"type": "time-based", "models": {"Plant": model}})
        self.demand_mw = 0.0

    def init(self, sid, time_resolution=1.0, every_seconds=900):
        self.ticks = round(every_seconds / time_resolution)
        return self.meta

    def create(self, num, model, most_mw):
        self.most_mw = most_mw
        return [{"eid": "plant", "type": model}]

    def step(self, time, inputs, max_advance):
        (import_mw,) = inputs["plant"]["import_mw"].values()
        if time:  # before the first step there is nothing to hear
            self.demand_mw = min(max(self.demand_mw - import_mw, 0.0), self.most_mw)
        return time + self.ticks

    def get_data(self, outputs):
        return {"plant": {"demand_mw": self.demand_mw}}
