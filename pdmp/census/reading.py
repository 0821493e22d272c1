"""Read a file of counts."""

from .series import Census

__all__ = ["Census", "read_census"]


def read_census() -> None: ...
