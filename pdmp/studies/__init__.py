"""Reproductions of papers, run by `pdmp study`. Each is one module, named in `registry.STUDIES`."""

from .registry import STUDIES

__all__ = ["STUDIES"]
