"""A TSO and several DSOs that each clear their own grid, and the schemes by which they work together."""
