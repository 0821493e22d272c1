"""Logistic growth with harvests at random times, after Carkovs and Šadurskis (2017).

The model and its formulas are in `impulse.py`.
"""
