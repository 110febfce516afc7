"""The day-ahead market of Liu, Sun, Tan and Tsang, which the TSO clears under chance constraints."""
