"""Results in format 1: recording, storing, summing up and replaying them."""
