"""The questions that the solver answers, each as a function of a coarse chain and a fine one.

Start at `extinction.py`, the simplest. It and `risk_curve.py` solve backward equations for a
number. `stationary.py`, `quasi_stationary.py` and `transient.py` solve forward equations for a law,
which `readout.py` builds and `law_error.py` judges. `teeth.py` adds the error of what a mesh has
smoothed away. `generator.py` needs no chain.
"""
