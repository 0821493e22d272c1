"""Answers from samples of paths, each with its standard error.

Start at `extinction.py`, which is plain Monte Carlo. The four estimators, and what they use:

- `extinction.py`: the time to extinction. `averages.py` reduces the times, and `tails.py` checks
  them by Pareto's k.
- `splitting.py`: small risks, by multilevel splitting. `levels.py` places the levels.
- `invariant.py`: invariant laws, from many long paths, which `long_runs.py` sizes and draws.
- `quasi_stationary.py`: quasi-stationary laws, by the Fleming-Viot particle system.

The last two share the checks of convergence: `timescales.py` says how long a run must be,
`dispersal.py` gives overdispersed starts, and `mixing.py` compares samples by nested R-hat.
`trial.py` is the short simulation that checks the answers of other routes.
"""
