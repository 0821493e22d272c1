"""Expression graphs, and what can be read off them: values, derivatives and interval bounds.

Start at `graph.py`. Nothing here knows of hooks or models.

====================  ======================================================================
`graph.py`            nodes, and a graph that shares and simplifies them as they are made
`expressions.py`      a graph as a function: evaluate it, or copy it into another graph
`lookups.py`          piecewise linear tables, as operations of a graph
`derivatives.py`      forward differentiation, and the places where a graph is not smooth
`interval_bounds.py`  interval arithmetic: bounds on a graph over a range of its inputs
====================  ======================================================================

Derivatives and bounds are themselves graphs, so whatever runs a hook runs them too.
"""
