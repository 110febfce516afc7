"""Hosting capacity against energy use.

D. A. Quijano, J. Wang, M. R. Sarker and A. Padilha-Feltrin, "Stochastic assessment of distributed generation hosting
capacity and energy efficiency in active distribution networks", IET Generation, Transmission & Distribution, 2017,
doi:10.1049/iet-gtd.2017.0557.
"""
