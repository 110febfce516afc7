"""Hosting capacity against energy use, after Quijano, Wang, Sarker and Padilha-Feltrin (IET GTD, 2017)."""
