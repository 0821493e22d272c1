"""From a user's hooks to expression graphs, checked against the hooks themselves.

A hook is a plain Python function, such as `flow(t, x)`. The engine and the solvers need it as a
graph, which can be compiled, differentiated and bounded. It gets there in these stages.

1. Operator overloading (`symbols.py`). The hook is called on symbols, which stand in for numbers
   and record each operation. An operation that a symbol cannot follow faithfully is refused.
2. Hash-consing (`graphs/graph.py`). The record is a graph in which equal expressions are one node.
3. Enumeration of branches (`branches.py`). An `if` on a symbol has two outcomes, so the hook is run
   once for each way through it. Selects merge the results into one graph with no control flow.
4. Verification (`hooks.py`, `probing.py`). Python can tell a symbol from a number, so the graph is
   compared with the hook on real numbers. A hook that cannot be traced, or that differs from its
   graph, becomes a graph of one node that calls Python (`callbacks.py`): slow, but the same hook.
5. Forward differentiation and interval arithmetic (`graphs/`) make further graphs from that one.

Start at `hooks.py`, which takes one function through stages 1 to 4, or at `system.py`, which does
so for a whole model.
"""
