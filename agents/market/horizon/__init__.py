"""An auction over several steps: what ties its bids together, what a model is asked, and how it is settled."""
