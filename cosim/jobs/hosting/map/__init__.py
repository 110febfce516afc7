"""The hosting map: what each bus takes alone."""
