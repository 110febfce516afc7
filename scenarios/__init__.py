"""What a user describes: the scenario schema, time series and the built-in scenarios."""
