"""Who decides what: devices, aggregators, the market, DSO and TSO. Plain objects, usable without mosaik."""
