"""Solving a grid: pandapower's options, the solvers for searching, and the verdict."""
