"""The generator as a finite Markov chain: on a mesh, or exactly on a lattice.

Start at `adapt.py`, which refines until two discretisations agree. `layout.py` makes the first
`mesh.py`, `galerkin.py` assembles the rates of a `chain.py` on it, and `refinement.py` splits the
cells to which `indicators.py` points. `lattice.py` lists the states of a count instead.
`elimination.py` solves a chain's linear equations, and `squaring.py` and `uniformization.py` take
it through time.
"""
