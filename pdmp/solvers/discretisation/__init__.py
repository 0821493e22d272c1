"""The generator as a finite Markov chain: on a mesh, or exactly on a lattice.

Start at `adapt.py`, which refines until two discretisations agree. `galerkin.py` assembles the matrix of a `chain.py`.
"""
