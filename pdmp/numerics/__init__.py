"""Quadrature, roots and extrapolation that several packages share. Nothing here knows of laws or models.

Start at `quadrature.py`. Look in SciPy before you add to this package.
"""
