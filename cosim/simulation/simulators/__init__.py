"""Thin mosaik simulators around the agents. All that passes between them is JSON."""
