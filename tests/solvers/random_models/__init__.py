"""Random questions for the solver, each with an answer from an independent route.

`python -m random_models FIRST LAST`, run in tests/, asks the questions with those seeds and counts the outcomes.
"""
