"""Growth with catastrophes, after Peckham, Waymire and De Leenheer (2016).

Start at `disturbed.py`, the base of the growth laws in `exponential.py` and `saturating.py`.
"""
