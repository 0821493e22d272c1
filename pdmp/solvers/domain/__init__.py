"""What a scalar model does, before it is discretised: its range, landmarks, wells and boundary behaviour.

Start at `dynamics.py`, the model as functions on arrays, and then `survey.py`.
"""
