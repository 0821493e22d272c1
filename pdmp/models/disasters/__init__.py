"""Logistic growth with disasters and bonanzas, after Hanson and Tuckwell (1997).

Start at `hanson_tuckwell.py`. Its mean times are in `persistence.py`, and their limits in
`asymptotics.py`.
"""
