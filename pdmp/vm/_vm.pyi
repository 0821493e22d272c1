from collections.abc import Hashable, Iterable

from ..checks import Array
from ..tracing.hooks import Guard
from .tape import Tape

def available_instruction_sets() -> list[str]: ...
def instruction_set() -> str: ...

class Frame:
    index: dict[Hashable, int]
    array: Array
    width: int
    instruction_set: str
    def __init__(self, names: Iterable[Hashable], width: int, instructions: str) -> None: ...
    def __getitem__(self, name: Hashable) -> Array: ...

class Routine:
    frame: Frame
    errors: list[BaseException]
    def __init__(self, tape: Tape, lanes: Frame, guard: Guard, own_rows: Iterable[str] | None = None) -> None: ...
    def __call__(self, n: int) -> None: ...
