"""Rates that are infinite at a point of the path, and yet integrable.

Start at `passage.py`, which carries a lane over such a pole. It takes the places to watch from
`finding.py`, and the form of the rate there from `power_law.py`.
"""
