"""Drifts that jump across a surface, and motion that slides along it (Filippov 1988).

Start at `sliding.py`. It takes the surfaces from `switches.py` and the velocity from `filippov.py`.
"""
