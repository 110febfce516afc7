"""Forecast errors: their laws, their correlation, and statistics on samples of them."""
