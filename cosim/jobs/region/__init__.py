"""The job of `cosim region`."""
