"""Models of the power flow. Each is written once and knows no objective and no solver."""
