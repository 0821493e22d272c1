"""What a scalar model does, before it is discretised.

Start at `dynamics.py`, the model as functions on arrays, and then `survey.py`, which finds its
reachable range and the landmarks in it. `wells.py` finds its metastable states, and
`boundary_behaviour.py` classifies the ends of the range. `marks.py`, `cases.py` and `outcomes.py`
turn the laws of the marks into quadrature rules.
"""
