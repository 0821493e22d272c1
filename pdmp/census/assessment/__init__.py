"""A report on a population's risk, from its counts.

Start at `assessment.py`. `findings.py` computes the numbers, which `prose.py`, `figures.py` and `report.py` show.
"""
