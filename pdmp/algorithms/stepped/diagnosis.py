"""Explain the failures that only a stepped path can have: stiffness, a blow-up, a bad pole."""

from __future__ import annotations

import numpy as np

from ...checks import Array
from ...vm import rows
from ..diagnosis import SINGULAR, Diagnosis
from .poles import passage, power_law
from .step import ORIGIN
from .stepping_rows import AGE, N_STEPS, PILED_UP, TRIED_STEP
from .switching import sliding

_PILE_UP = (
    "forced jumps are piling up at a boundary: the model makes infinitely many jumps in finite time"
)
_AMBIGUOUS = (
    "two switches of the drift hold the state at once, and the effect of one depends on the other, "
    "so the motion along them is ambiguous. Smooth one of them, as with np.tanh"
)
_SPIRAL = (
    "the path is caught where switches of the drift meet, and crosses them ever faster. "
    "Smooth one of them, as with np.tanh"
)


class SteppedDiagnosis(Diagnosis):
    """A row that the model's program has no need of is missing from `lane`."""

    def time_of_last_jump(self) -> float:
        return self.lane.get(ORIGIN, self.lane[rows.START])

    def state_before_jump(self) -> Array:
        return self.state(rows.BEFORE)

    def state_after(self, elapsed: float) -> Array:
        t = self.lane[rows.START]
        if self.system.drift is None:
            age = self.lane.get(AGE, t - self.time_of_last_jump())
            return self.flow_from_last_jump(age + elapsed)
        x = self.state(rows.X)
        return np.asarray(x + elapsed * self._drift(t, x)) if elapsed else x

    def failed_jump(self) -> Exception:
        if self.lane[PILED_UP]:
            return self.fail(_PILE_UP, self.lane[rows.END], self.state_before_jump())
        return super().failed_jump()

    def failed_stretch(self) -> Exception:
        t = self.lane[rows.START]
        x = self.state_after(0.0)
        if self.lane.get(sliding.N_TANGLES, 0) > sliding.MOST_TANGLES:
            return self.fail(_AMBIGUOUS, t, x)
        if self.lane.get(passage.HAS_FAILED):
            return self.fail(self._bad_pole(), t, x)
        if self._blows_up(t, x):
            cause = f"the solution blows up at t ≈ {t:.4g}: the state grows without bound"
            return self.fail(cause, t, x)

        # Steps shrink before a place where a hook is invalid, so look some way beyond the last.
        out_of_steps = self.lane[N_STEPS] > self.request.tolerances.max_steps
        delays = [] if out_of_steps else [self.lane[TRIED_STEP] * 4.0**k for k in range(8)]
        error = self.first_bad_hook([0.0, *delays])
        if error is not None:
            return error

        at_a_switch = any(self.lane.get(row) for row in sliding.WAS_MET)
        if at_a_switch and self.system.dimension > 1 and (not out_of_steps or self._reverses(t)):
            return self.fail(_SPIRAL, t, x)
        return self.fail(self._too_many_steps(t, x) if out_of_steps else SINGULAR, t, x)

    def _too_many_steps(self, t: float, x: Array) -> str:
        h = self.lane[TRIED_STEP]
        max_steps = self.request.tolerances.max_steps
        limit = f"more than max_steps = {max_steps:,} steps between two jumps"
        if self._reverses(t):
            return (
                "the drift switches abruptly here and presses the state from both sides, which "
                f"took {limit}. pdmp slides along a switch that a traced drift makes by a "
                "comparison. Write it so, smooth the switch, or give a closed-form flow that "
                "stops here"
            )
        # An explicit step is held to about the fastest time scale, however smooth the path is.
        fastest = self._fastest_rate(t, x)
        if fastest * h > 0.5:
            return (
                f"the drift is stiff: it relaxes on a time scale of {1 / fastest:.2g}, which holds "
                f"the step to {h:.2g} and took {limit}. Give a closed-form flow, replace the fast "
                "part by its equilibrium, or raise max_steps="
            )
        advice = "Raise max_steps=, rtol= or max_step="
        return f"the path took {limit}, the last of length {h:.2g}. {advice}"

    def _bad_pole(self) -> str:
        power = max(self.lane[row] for row in power_law.POWER.first(len(self.system.by_rate)))
        if power > 1:
            return (
                f"a rate is infinite here and not integrable: it goes as the power {-power:.3g} of "
                "the time from this point, so the path would make infinitely many jumps in finite "
                "time"
            )
        return (
            "a rate is infinite here, and too far from a power of the time from this point to be "
            "integrated"
        )

    def _drift(self, t: float, x: Array) -> Array:
        if self.system.drift is None:
            return np.zeros(x.shape)
        return np.array(self.system.drift.evaluate(t, *x))

    def _reverses(self, t: float) -> bool:
        """Tell whether the drift reverses just ahead, by a step and not along a steep slope."""
        h = self.lane[TRIED_STEP]
        now, near, far = (self._drift(t, self.state_after(k * h)) for k in (0, 10, 100))
        return bool(((now * near < 0) & (np.abs(far) < 2 * np.abs(near))).any())

    def _blows_up(self, t: float, x: Array) -> bool:
        if self.system.drift is None:
            return False
        growth = self._drift(t, x) / x
        outruns_the_clock = (growth * t > 1e10) & (abs(x) > 1)
        return bool((abs(x) > 1e300).any() or outruns_the_clock.any())

    def _fastest_rate(self, t: float, x: Array) -> float:
        """Return the largest eigenvalue, in size, of the drift's Jacobian by differences."""
        shifts = 1e-7 * np.maximum(abs(x), 1e-7)
        slopes = self._drift(t, np.column_stack([x, x[:, None] + np.diag(shifts)]))
        jacobian = np.nan_to_num((slopes[:, 1:] - slopes[:, :1]) / shifts)
        return float(abs(np.linalg.eigvals(jacobian)).max())
