"""The algorithm for models that must be stepped: a drift, a rate that varies, or a boundary.

Start at `builder.py`, which puts the stages of a round in order.
"""
