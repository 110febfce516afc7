"""Feasible operating regions: the P-Q exchanges that a grid can hold at its interface."""
