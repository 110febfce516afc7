"""A market beside what else an operator could do."""
