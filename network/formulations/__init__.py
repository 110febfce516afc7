"""Models of the power flow. Each is written once, and knows no objective and no solver.

| File | Model | Source |
|---|---|---|
| branch_flow.py | LinDistFlow and the branch-flow SOCP | Sanjab et al. (2021), after Baran and Wu, and Farivar and Low |
| bus_injection.py | The bus-injection SOCP | He, Soltani and Khorsand, after Jabr |
| dc.py | Shift factors of the DC power flow | Liu, Sun, Tan and Tsang |
| linear_ac.py | The AC equations, linearised at a solved state | Newton's method |
| nonlinear_ac.py | The AC equations in full, for IPOPT | |

The convex ones follow `ConvexFormulation` in convex.py. docs/method/models.md gives each source in full.
"""
