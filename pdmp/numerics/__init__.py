"""Quadrature, roots and extrapolation that several packages share. Nothing here knows of laws.

- `chebyshev`: the points and the Clenshaw-Curtis rule on which the next three are built.
- `quadrature`: many integrals at once, over given panels. Start here.
- `log_quadrature`: the same for integrands that are known by their logarithms.
- `antiderivative`: the integral of a density up to any point.
- `expectations`: integrals over the quantiles of a law, which may diverge in a tail.
- `roots`: searches in a bracket. `breaks` uses them to find where an integrand is not smooth.
- `aitken`: the limit of a sequence.

Look in SciPy before you add to this package. Each routine says why SciPy's does not serve.
"""
