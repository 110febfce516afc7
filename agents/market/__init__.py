"""The local flexibility market: bids, clearing models, prices and settlement."""
