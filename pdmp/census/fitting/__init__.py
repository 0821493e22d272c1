"""Population models fitted to a series of counts, and the risks that follow from them.

Start at `estimation.py`, which maximises the `likelihood.py` and returns the `Fit` of `fitted.py`.
"""
