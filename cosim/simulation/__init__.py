"""Running a case in mosaik."""
