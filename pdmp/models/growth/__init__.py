"""Growth with catastrophes, after Peckham, Waymire and De Leenheer (2016).

Start at `disturbed.py`, the base of the growth laws in `exponential.py` and `saturating.py`.
The formulas are in `thresholds.py` (critical growth rates), `conversion.py` (between the invariant
laws) and `ruin.py` (extinction of exponential growth).
"""
