"""From a user's hooks to expression graphs, checked against the hooks themselves.

Start at `system.py`, which traces a whole model, and `hooks.py`, which traces one function. That calls the function
on the stand-ins of `symbols.py`, once for each of its `branches.py`. `graphs/` holds what comes of it.
"""
