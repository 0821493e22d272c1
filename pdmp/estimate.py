"""A number, or an array of them, with its error and the route that gave it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike


class Estimate(NDArrayOperatorsMixin):
    """An answer with its error.

    In arithmetic, `float` and `numpy.asarray` it stands for its `value`.

    Attributes
    ----------
    value : float or ndarray
    error : float or ndarray
        The standard error of a simulation, or a solver's or a quadrature's own estimate. Where a
        simulation saw no event, the value is 0 and this is its 95% upper bound.
    log_value : float or ndarray
        The natural logarithm, which stays finite where the value overflows or underflows.
    method : str
        The route that gave the answer.
    checked : str
        How an answer that ``method="auto"`` took from the solver was checked, or why it could
        not be. Else empty.

    Examples
    --------
    >>> risk = Estimate(0.12503, 0.00105, "simulation")
    >>> risk
    <Estimate 0.1250 ± 0.0010 by simulation>
    >>> round(100 * float(risk))
    13
    """

    checked = ""

    def __init__(
        self,
        value: ArrayLike,
        error: ArrayLike = 0.0,
        method: str = "formula",
        log_value: ArrayLike | None = None,
    ) -> None:
        values = np.array(value, dtype=float)
        with np.errstate(all="ignore"):
            logs = np.log(values) if log_value is None else log_value
        # Indexing by () turns an array of no dimensions into a number, and leaves others alone.
        self.value: Any = values[()]
        self.error: Any = np.full(values.shape, error, dtype=float)[()]
        self.log_value: Any = np.full(values.shape, logs, dtype=float)[()]
        self.method = method

    @classmethod
    def from_log(
        cls, log_value: ArrayLike, relative_error: ArrayLike = 0.0, method: str = "formula"
    ) -> Estimate:
        """Return the estimate with this logarithm, whose value may overflow or underflow."""
        with np.errstate(all="ignore"):
            error = np.exp(np.add(log_value, np.log(relative_error)))
            return cls(np.exp(log_value), np.nan_to_num(error, posinf=np.inf), method, log_value)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(np.shape(self.value))

    def __getitem__(self, index: Any) -> Estimate:
        return self._like(self.value[index], self.error[index], self.log_value[index])

    def reshape(self, shape: tuple[int, ...]) -> Estimate:
        """Return the same answers in another shape."""
        value = np.reshape(self.value, shape)
        error = np.reshape(self.error, shape)
        log_value = np.reshape(self.log_value, shape)
        return self._like(value, error, log_value)

    def _like(self, value: ArrayLike, error: ArrayLike, log_value: ArrayLike) -> Estimate:
        made = Estimate(value, error, self.method, log_value)
        made.checked = self.checked
        return made

    def __len__(self) -> int:
        return len(self.value)

    def __bool__(self) -> bool:
        return bool(self.value)

    def __float__(self) -> float:
        if np.size(self.value) != 1:
            raise TypeError(f"this Estimate holds an array of shape {self.shape}; use .value")
        return float(self.value.item())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray[Any, Any]:
        return np.array(self.value, dtype=dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        # `estimate += 1` makes a new array, or it would change the value and not the logarithm.
        if any(isinstance(item, Estimate) for item in kwargs.get("out", ())):
            del kwargs["out"]
        values = (x.value if isinstance(x, Estimate) else x for x in inputs)
        return getattr(ufunc, method)(*values, **kwargs)

    def __format__(self, spec: str) -> str:
        return format(float(self), spec) if spec else str(self)

    def __str__(self) -> str:
        if not self.shape:
            return with_error(self.value, self.error, self.log_value)

        def cell(k: Any) -> str:
            return with_error(self.value.flat[k], self.error.flat[k], self.log_value.flat[k])

        # NumPy lays out and abridges an array of positions, and `cell` writes each.
        positions = np.arange(self.value.size).reshape(self.shape)
        return np.array2string(positions, separator=", ", threshold=12, formatter={"int": cell})

    def __repr__(self) -> str:
        checked = f"; {self.checked}" if self.checked else ""
        return f"<Estimate {self} by {self.method}{checked}>"


def with_error(value: float, error: float, log_value: float = math.nan) -> str:
    """Write a value to the digits that its error allows, and to at most nine."""
    if value in (0, math.inf) and math.isfinite(log_value):
        return f"exp({log_value:.9g})"
    if not math.isfinite(value) or error <= 1e-9 * abs(value):
        return f"{value:.9g}"
    if value == 0 or not math.isfinite(error):
        return f"{value:.5g} ± {error:.2g}"
    # The powers of ten of the value's first digit, and of the error's second.
    first_place = math.floor(math.log10(abs(value)))
    last_place = math.floor(math.log10(error)) - 1
    if -6 <= last_place <= 0:
        decimals = -last_place
        return f"{value:.{decimals}f} ± {error:.{decimals}f}"
    digits = min(max(first_place - last_place + 1, 2), 9)
    return f"{value:.{digits}g} ± {error:.2g}"
