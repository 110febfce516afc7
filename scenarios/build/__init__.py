"""From the sections of a scenario to the objects that run."""
