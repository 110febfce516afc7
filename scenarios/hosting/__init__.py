"""From a scenario to a hosting problem, and from a plan back to a scenario."""
