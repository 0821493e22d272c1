"""Expression graphs, and what can be read off them: values, derivatives and interval bounds.

Start at `graph.py`. Nothing here knows of hooks or models.
"""
