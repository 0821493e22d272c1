"""The methods for one step of an ordinary differential equation, one in each file.

Start at `base.py`, the interface. `runge_kutta.py` makes a stepper from an explicit tableau. A new
stepper is a file here and a line in `selection.ALGORITHMS`.
"""
