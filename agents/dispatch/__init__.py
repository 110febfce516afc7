"""The least-cost AC dispatch of a grid's own generators."""
