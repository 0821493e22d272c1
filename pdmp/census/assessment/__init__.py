"""A report on a population's risk, from its counts.

Start at `assessment.py`. `findings.py` computes the numbers. `prose.py` puts them in words, with
the phrases of `wording.py`, and `figures.py` draws them. `report.py` makes the page of both, and
`as_json.py` gives them to other programs.
"""
