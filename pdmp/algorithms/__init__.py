"""Turns a model's characteristics into vector programs for the event loop in `_core.pyx`."""
