"""Populations that are a Brownian motion with drift on some scale: their formulas, paths and calls."""

from .model import Diffusion

__all__ = ["Diffusion"]
