"""Reproductions of papers, run by `pdmp study`.

Start at `registry.py`, which lists them. Each is a package whose `run` returns a report. In it,
`cases.py` has the models and the samples that its figures and tables share, and `printed.py` has
any long formulas as the paper prints them. `comparison.py` is the table that checks a paper.
"""

from .registry import STUDIES

__all__ = ["STUDIES"]
