"""How much more power each bus takes alone, by AC power flow."""
