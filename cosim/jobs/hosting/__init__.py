"""`cosim hosting`: the job, its tables and its words."""
