"""A model's parameters: found, shown and changed, however its class was written.

A parameter may be a dataclass field, an argument of a hand-written `__init__`, a class attribute,
or an attribute set later. `attributes.py` finds them, and `display.py` writes them as text.
`construction.py` records how each model was built, so that `replacing.py` can build it again with
other values. Start at `replace`.
"""

from .attributes import class_parameters, hidden_attributes, public
from .construction import RemembersArguments, arguments, is_generated, state
from .display import describe, text
from .replacing import check_names, current, replace

__all__ = [
    "RemembersArguments",
    "arguments",
    "check_names",
    "class_parameters",
    "current",
    "describe",
    "hidden_attributes",
    "is_generated",
    "public",
    "replace",
    "state",
    "text",
]
