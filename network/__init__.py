"""Physics: grids, power flow, limits and formulations. Knows no bids, agents or mosaik."""
