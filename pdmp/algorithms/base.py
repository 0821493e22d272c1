"""The interface of an algorithm: a way to find each path's next event."""

from __future__ import annotations

from abc import ABC, abstractmethod

from ..tracing.system import System
from ..vm.program import Program, Request
from .diagnosis import Diagnosis


class Algorithm(ABC):
    """Builds programs for the models that it applies to. List each in `selection.ALGORITHMS`.

    Attributes
    ----------
    name
        What a result gives as its `algorithm`.
    cost
        About how many times as long a jump takes as by the direct method. Estimators size their
        pilot runs by it.
    diagnosis
        Explains a failed path. Subclass `Diagnosis` if the algorithm can fail in ways of its own.
    """

    name: str
    cost: int = 1
    diagnosis: type[Diagnosis] = Diagnosis

    @abstractmethod
    def applies(self, system: System, request: Request) -> bool:
        """Tell whether it is right for the model, and better than those listed after it."""

    @abstractmethod
    def build(self, system: System, request: Request) -> Program:
        """Return the program, which must keep the contract of `vm/rows.py`.

        It may depend on the hooks' graphs but not on the starting states, since it is kept for
        later calls. The horizon may be as far as 1e300, and the loop limits only the number of
        jumps. So a path that will never jump again must get there in few rounds, or fail.
        """

    def suits_templates(self, request: Request) -> bool:
        """Tell whether `build` makes no decision by the values of the model's numbers."""
        return False
