"""Population models fitted to a series of counts, and the risks that follow from them.

Start at `estimation.py`. It turns a census into `steps.py`, has `search.py` maximise a likelihood
(`likelihood.py`, with `shocks.py`; or `counting_error.py`), and returns the `Fit` of `fitted.py`,
or a `comparison.py` of several.

A fit's intervals and risks come from the formulas of `dennis.py` for the diffusion, and otherwise
from `posterior.py` and `projection.py`. Its model is one of `yearly.py`. `disturbances.py` stands
apart: it fits a log of events rather than counts.
"""
