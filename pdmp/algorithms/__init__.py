"""The ways to a path's next event. Each turns a traced model into a `Program` for the event loop.

Start at `selection.py`, which lists the algorithms and chooses one; `base.py` is their interface.
`direct.py` is the simplest. `stepped/` follows a drift, a varying rate or a boundary, with one of
the `steppers/`. `events.py` holds the clocks and jumps that all of them share.
"""
