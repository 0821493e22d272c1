"""Work out why a path failed, from the rows of its lane, and say so in the user's terms."""

from __future__ import annotations

import numpy as np

from ..checks import Array
from ..errors import SimulationError, TooManyJumps
from ..tracing.hooks import Guard, Hook
from ..tracing.system import System
from ..vm.program import Request
from .stepped.switching.sliding import MOST_TANGLES

# A negative rate whose size times the clock time is above this has changed sign through infinity.
_AT_A_POLE = 1e10


class Diagnosis:
    """One failure, as `_core.Machine.failure` holds it."""

    def __init__(
        self, system: System, request: Request, guard: Guard, max_jumps: float, path: int, rows: dict[str, float]
    ) -> None:
        self.system, self.request, self.guard, self.max_jumps = system, request, guard, max_jumps
        self.path, self.rows = path, rows

    def error(self, kind: str) -> Exception:
        """Return the hook's own exception if it raised one, and a `SimulationError` otherwise."""
        with np.errstate(all="ignore"):
            if kind == "output":
                return self._bad_motion(self.rows["output_time"], self._state("observed"))
            if kind == "stretch":
                return self._stretch()
            if kind == "jump":
                return self._jump()
        cause = {
            "max_jumps": f"the path has made more than max_jumps = {self.max_jumps:,.0f} jumps. If the model does not "
            "explode (make infinitely many jumps in finite time), raise max_jumps=",
            "stall": "time has stopped advancing: the model makes infinitely many jumps in finite time, "
            "which no max_jumps= would allow",
            "record": "the path did not repeat itself from the same seed, so a hook is not a pure function",
        }[kind]
        failure = TooManyJumps if kind == "max_jumps" else SimulationError
        return self._fail(cause, self.rows["t"], self._state("x"), failure=failure)

    def _state(self, name: str) -> Array:
        return np.array([self.rows[f"{name}{i}"] for i in range(self.system.dimension)])

    def _fail(
        self,
        cause: str,
        time: float,
        state: Array,
        hook: Hook | None = None,
        failure: type[SimulationError] = SimulationError,
    ) -> Exception:
        error = failure(cause, self.path, time, state if self.system.model.components else float(state[0]))
        own = self.guard.swallowed.get(hook.callback) if hook else None
        if hook is None or own is None:
            return error
        own.add_note(
            f"pdmp: raised by {hook.name} on path {self.path}, near t = {time:.6g}, x = {self.system.text(state)}"
        )
        return own

    def _bad_motion(self, time: float, state: Array) -> Exception:
        hook = self.system.flow or self.system.drift
        return self._fail(f"{hook.name if hook else 'the model'} made the state NaN", time, state, hook)

    def _jump(self) -> Exception:
        time, moves = self.rows["end"], self.system.flow is not None or "stop" in self.rows
        before = self._state("before" if moves else "x")
        if self.rows.get("piled_up"):
            cause = "forced jumps are piling up at a boundary: the model makes infinitely many jumps in finite time"
            return self._fail(cause, time, before)
        if np.isnan(before).any():
            elapsed = time - self.rows.get("origin", self.rows["t"])
            cause = f"the state is NaN: flow({elapsed:.6g}, x) made it so"
            return self._fail(cause, time, self._state("x"), self.system.flow)
        jumps = [channel.jump for channel in self.system.channels]
        raised = next((hook for hook in jumps if hook.callback in self.guard.swallowed), None)
        return self._fail("the state is NaN: jump(x, mark) made it so", time, before, raised)

    def _move(self, elapsed: float) -> Array:
        """Return about where the state is a little after the start of the failed stretch."""
        x, t = self._state("x"), self.rows["t"]
        if self.system.flow is not None:
            age = self.rows.get("age", t - self.rows.get("origin", t)) + elapsed
            return np.array(self.system.flow.evaluate(age, *x)) if age else x
        if self.system.drift is not None and elapsed:
            return np.asarray(x + elapsed * np.array(self.system.drift.evaluate(t, *x)))
        return x

    def _stretch(self) -> Exception:
        t, stepped = self.rows["t"], "tried" in self.rows
        x = self._move(0.0)
        out_of_steps = stepped and self.rows["steps"] > self.request.tolerances.max_steps
        if self.rows.get("switch.tangles", 0) > MOST_TANGLES:
            cause = (
                "two switches of the drift hold the state at once, and the effect of one depends on the other, "
                "so the motion along them is ambiguous. Smooth one of them, as with np.tanh"
            )
            return self._fail(cause, t, x)
        if self.rows.get("pole.failed"):
            return self._fail(self._bad_pole(), t, x)
        if stepped and self._blows_up(t, x):
            return self._fail(f"the solution blows up at t ≈ {t:.4g}: the state grows without bound", t, x)
        ahead = (
            self.rows["tried"] * 4.0 ** np.arange(8) if stepped else [min(self.rows["end"], self.request.horizon) - t]
        )
        for elapsed in (0.0, *(() if out_of_steps else ahead)):
            if error := self._bad_hook(t + elapsed, self._move(elapsed)):
                return error
        at_a_switch = any(value for row, value in self.rows.items() if row and ".met" in row)
        if at_a_switch and self.system.dimension > 1 and (not out_of_steps or self._slides(t, x, self.rows["tried"])):
            cause = (
                "the path is caught where switches of the drift meet, and crosses them ever faster. "
                "Smooth one of them, as with np.tanh"
            )
            return self._fail(cause, t, x)
        if not out_of_steps:
            cause = (
                "the step size fell to nothing: the drift or a rate is singular here, or the model is extremely stiff"
            )
            return self._fail(cause, t, x)
        h, limit = (
            self.rows["tried"],
            f"more than max_steps = {self.request.tolerances.max_steps:,} steps between two jumps",
        )
        if self._slides(t, x, h):
            cause = (
                "the drift switches abruptly here and presses the state from both sides, which took "
                f"{limit}. pdmp slides along a switch that a traced drift makes by a comparison. "
                "Write it so, smooth the switch, or give a closed-form flow that stops here"
            )
            return self._fail(cause, t, x)
        if (fastest := self._fastest_rate(t, x)) * h > 0.5:
            cause = (
                f"the drift is stiff: it relaxes on a time scale of {1 / fastest:.2g}, which holds the step to {h:.2g} "
                f"and took {limit}. Give a closed-form flow, replace the fast part by its equilibrium, "
                "or raise max_steps="
            )
            return self._fail(cause, t, x)
        return self._fail(
            f"the path took {limit}, the last of length {h:.2g}. Raise max_steps=, rtol= or max_step=", t, x
        )

    def _bad_pole(self) -> str:
        power = max(self.rows[f"pole.law{k}.2"] for k in range(len(self.system.by_rate)))
        if power > 1:
            return (
                f"a rate is infinite here and not integrable: it goes as the power {-power:.3g} of the time from "
                "this point, so the path would make infinitely many jumps in finite time"
            )
        return "a rate is infinite here, and too far from a power of the time from this point to be integrated"

    def _slides(self, t: float, x: Array, h: float) -> bool:
        """Tell whether the drift reverses just ahead, by a step and not along a steep slope."""
        if self.system.drift is None:
            return False
        now, near, far = (np.array(self.system.drift.evaluate(t, *self._move(k * h))) for k in (0, 10, 100))
        return bool(((now * near < 0) & (np.abs(far) < 2 * np.abs(near))).any())

    def _blows_up(self, t: float, x: Array) -> bool:
        if self.system.drift is None:
            return False
        growth = np.array(self.system.drift.evaluate(t, *x)) / x
        return bool((abs(x) > 1e300).any() or ((growth * t > 1e10) & (abs(x) > 1)).any())

    def _bad_hook(self, t: float, x: Array) -> Exception | None:
        system = self.system
        if np.isnan(x).any():
            return self._bad_motion(t, self._state("x"))
        level = self.request.level.hook if self.request.level else None
        rates = [channel.rate for channel in system.channels if isinstance(channel.rate, Hook)]
        for hook in (level, system.drift, *rates, *(channel.when for channel in system.channels)):
            if hook is None:
                continue
            value = np.array(hook.evaluate(*x) if hook is level else hook.evaluate(t, *x))
            if np.isnan(value).any():
                return self._fail(f"{hook.name} is NaN", t, x, hook)
            if hook in rates and not 0 <= value[0] < np.inf:
                return self._fail(f"{hook.name} is {_describe_bad_rate(value[0], t)}", t, x)
        return None

    def _fastest_rate(self, t: float, x: Array) -> float:
        """Return the largest eigenvalue, in size, of the drift's Jacobian."""
        if self.system.drift is None:
            return 0.0
        shifts = 1e-7 * np.maximum(abs(x), 1e-7)
        slopes = np.array(self.system.drift.evaluate(t, *np.column_stack([x, x[:, None] + np.diag(shifts)])))
        return float(abs(np.linalg.eigvals(np.nan_to_num((slopes[:, 1:] - slopes[:, :1]) / shifts))).max())


def _describe_bad_rate(rate: float, t: float) -> str:
    if rate < 0 and not -rate * t > _AT_A_POLE:
        return f"negative ({rate:.3g}); a rate must be >= 0"
    return (
        f"infinite here or just before ({rate:.3g}). A rate may be infinite only for an instant, and must be "
        "integrable there, as abs(x - c)**-0.5 is and 1 / t is not"
    )
