import numpy as np
from numpy.typing import NDArray

from .checks import Array
from .tracing.hooks import Guard
from .vm._vm import Frame
from .vm.program import Program
from .vm.rows import Row

def stream_state(key: NDArray[np.uint64], path: int) -> NDArray[np.uint64]: ...

class Machine:
    lanes: Frame
    failure: tuple[str, int, dict[Row, float]] | None
    out_of_range_path: int
    def __init__(
        self,
        program: Program,
        key: NDArray[np.uint64],
        times: Array,
        max_jumps: float,
        instructions: str,
        guard: Guard,
        lone: bool,
    ) -> None: ...
    def take(
        self,
        paths: NDArray[np.int64],
        x0: Array,
        states: Array,
        n_jumps: NDArray[np.int64],
        hit_times: Array,
        record: object = None,
        stops: Array | None = None,
    ) -> None: ...
    def run(self, rounds: int) -> bool: ...
    def progress(self) -> float: ...
