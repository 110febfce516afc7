"""The built-in clearing models."""
