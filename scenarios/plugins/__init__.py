"""Users' own classes: how they are named, loaded and copied."""
