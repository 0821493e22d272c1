"""Density-dependent maps in a random environment, after Vellekoop and Högnäs (1997).

Start at `density_dependent.py`, which has the Ricker and Hassell maps.
"""
