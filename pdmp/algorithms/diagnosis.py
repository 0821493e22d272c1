"""Work out why a path failed, from the rows of its lane, and say so in the user's terms.

The compiled loop only notices that something is NaN, or that a limit is passed. Here the hooks are
evaluated again, in NumPy, about the place where that happened.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..errors import SimulationError, TooManyJumps
from ..tracing.hooks import Guard, Hook
from ..tracing.system import System
from ..vm import rows
from ..vm.program import Request
from ..vm.rows import Row, RowVector

# A negative rate whose size times the clock time is above this has changed sign through infinity.
_AT_A_POLE = 1e10

_STALL = (
    "time has stopped advancing: the model makes infinitely many jumps in finite time, "
    "which no max_jumps= would allow"
)
_NOT_REPEATED = (
    "the path did not repeat itself from the same seed, so a hook is not a pure function"
)
SINGULAR = (
    "the step size fell to nothing: the drift or a rate is singular here, "
    "or the model is extremely stiff"
)


@dataclass(frozen=True)
class Diagnosis:
    """One failure, as `_core.Machine.failure` holds it. `lane` has the value of each row."""

    system: System
    request: Request
    guard: Guard
    max_jumps: float
    path: int
    lane: dict[Row, float]

    def error(self, kind: str) -> Exception:
        """Return the hook's own exception if it raised one, and a `SimulationError` otherwise."""
        with np.errstate(all="ignore"):
            if kind == "output":
                return self.bad_motion(self.lane[rows.OUTPUT_TIME], self.state(rows.OBSERVED))
            if kind == "stretch":
                return self.failed_stretch()
            if kind == "jump":
                return self.failed_jump()
        t = self.lane[rows.START]
        x = self.state(rows.X)
        if kind == "max_jumps":
            cause = (
                f"the path has made more than max_jumps = {self.max_jumps:,.0f} jumps. If the "
                "model does not explode (make infinitely many jumps in finite time), "
                "raise max_jumps="
            )
            return self.fail(cause, t, x, failure=TooManyJumps)
        return self.fail({"stall": _STALL, "record": _NOT_REPEATED}[kind], t, x)

    # An algorithm with rows of its own may override these five.

    def time_of_last_jump(self) -> float:
        return self.lane[rows.START]

    def state_before_jump(self) -> Array:
        return self.state(rows.X if self.system.flow is None else rows.BEFORE)

    def state_after(self, elapsed: float) -> Array:
        """Return about where the state is, this long after the start of the failed stretch."""
        return self.flow_from_last_jump(elapsed)

    def failed_stretch(self) -> Exception:
        t = self.lane[rows.START]
        duration = min(self.lane[rows.END], self.request.horizon) - t
        return self.first_bad_hook([0.0, duration]) or self.fail(SINGULAR, t, self.state_after(0.0))

    def failed_jump(self) -> Exception:
        time = self.lane[rows.END]
        before = self.state_before_jump()
        if np.isnan(before).any():
            elapsed = time - self.time_of_last_jump()
            cause = f"the state is NaN: flow({elapsed:.6g}, x) made it so"
            return self.fail(cause, time, self.state(rows.X), self.system.flow)
        jumps = [channel.jump for channel in self.system.channels]
        raised = next((hook for hook in jumps if hook.callback in self.guard.swallowed), None)
        return self.fail("the state is NaN: jump(x, mark) made it so", time, before, raised)

    def state(self, vector: RowVector) -> Array:
        return np.array([self.lane[row] for row in vector.first(self.system.dimension)])

    def flow_from_last_jump(self, age: float) -> Array:
        x = self.state(rows.X)
        if self.system.flow is None or not age:
            return x
        return np.array(self.system.flow.evaluate(age, *x))

    def fail(
        self,
        cause: str,
        time: float,
        state: Array,
        hook: Hook | None = None,
        failure: type[SimulationError] = SimulationError,
    ) -> Exception:
        """Return the error for this cause, unless the `hook` to blame raised one of its own."""
        raised = self.guard.swallowed.get(hook.callback) if hook else None
        if hook is None or raised is None:
            shown = state if self.system.model.components else float(state[0])
            return failure(cause, self.path, time, shown)
        place = f"near t = {time:.6g}, x = {self.system.text(state)}"
        raised.add_note(f"pdmp: raised by {hook.name} on path {self.path}, {place}")
        return raised

    def bad_motion(self, time: float, state: Array) -> Exception:
        hook = self.system.flow or self.system.drift
        culprit = hook.name if hook else "the model"
        return self.fail(f"{culprit} made the state NaN", time, state, hook)

    def first_bad_hook(self, delays: list[float]) -> Exception | None:
        """Return the error of the first hook that is invalid, at these times into the stretch."""
        for elapsed in delays:
            error = self._bad_hook(self.lane[rows.START] + elapsed, self.state_after(elapsed))
            if error is not None:
                return error
        return None

    def _bad_hook(self, t: float, x: Array) -> Exception | None:
        if np.isnan(x).any():
            return self.bad_motion(t, self.state(rows.X))
        channels = self.system.channels
        level = self.request.level.hook if self.request.level else None
        rates = [channel.rate for channel in channels if isinstance(channel.rate, Hook)]
        boundaries = [channel.when for channel in channels]
        for hook in filter(None, (level, self.system.drift, *rates, *boundaries)):
            value = np.array(hook.evaluate(*x) if hook is level else hook.evaluate(t, *x))
            if np.isnan(value).any():
                return self.fail(f"{hook.name} is NaN", t, x, hook)
            if hook in rates and not 0 <= value[0] < np.inf:
                return self.fail(f"{hook.name} is {_describe_bad_rate(value[0], t)}", t, x)
        return None


def _describe_bad_rate(rate: float, t: float) -> str:
    if rate < 0 and not -rate * t > _AT_A_POLE:
        return f"negative ({rate:.3g}); a rate must be >= 0"
    return (
        f"infinite here or just before ({rate:.3g}). A rate may be infinite only for an instant, "
        "and must be integrable there, as abs(x - c)**-0.5 is and 1 / t is not"
    )
