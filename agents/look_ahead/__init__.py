"""The operator and the aggregators of a market whose auctions clear several steps together."""
