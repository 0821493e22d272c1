from collections.abc import Iterable

from ..checks import Array
from ..tracing.hooks import Guard
from .rows import Row
from .tape import Tape

def available_instruction_sets() -> list[str]: ...
def instruction_set() -> str: ...

class Frame:
    index: dict[Row | int | None, int]
    array: Array
    width: int
    instruction_set: str
    def __init__(self, keys: Iterable[Row | int], width: int, instructions: str) -> None: ...
    def __getitem__(self, key: Row | int) -> Array: ...

class Routine:
    frame: Frame
    errors: list[BaseException]
    def __init__(
        self, tape: Tape, lanes: Frame, guard: Guard, own_rows: Iterable[Row] | None = None
    ) -> None: ...
    def __call__(self, n: int) -> None: ...
