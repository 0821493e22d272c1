"""The algorithm for models that must be stepped: a drift, a rate that varies, or a boundary.

Start at `algorithm.py`, which puts the stages of a round in order. `advance.py` tries a step, with
`trials.py` and `control.py`. `boundaries.py` and `jump.py` locate and fire the event in it.
"""
