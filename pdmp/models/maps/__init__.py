"""Density-dependent maps in a random environment, after Vellekoop and Högnäs (1997).

Start at `density_dependent.py`, which has the Ricker and Hassell maps. `density.py` evaluates and
checks the density function, with `log_graph.py`. The theorems for fixed parameters are in
`chaos.py`, and those for a random b in `stability.py`.
"""
