"""A number, or an array of them, with its error and the route that gave it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike


class Estimate(NDArrayOperatorsMixin):
    """An answer with its error. In arithmetic, `float` and `numpy.asarray` it stands for its `value`.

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
        How an answer that ``method="auto"`` took from the solver was checked, or why it could not be. Else empty.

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
        self, value: ArrayLike, error: ArrayLike = 0.0, method: str = "formula", log_value: ArrayLike | None = None
    ) -> None:
        values = np.array(value, dtype=float)
        with np.errstate(all="ignore"):
            logs = np.log(values) if log_value is None else log_value
        self.value: Any = values[()]
        self.error: Any = np.full(values.shape, error, dtype=float)[()]
        self.log_value: Any = np.full(values.shape, logs, dtype=float)[()]
        self.method = method

    @classmethod
    def from_log(cls, log_value: ArrayLike, relative_error: ArrayLike = 0.0, method: str = "formula") -> Estimate:
        """Return the estimate with this logarithm, whose value may be beyond the range of doubles."""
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
        value, error, log = (np.reshape(array, shape) for array in (self.value, self.error, self.log_value))
        return self._like(value, error, log)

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
        # `estimate += 1` must not change the value and keep the old logarithm, so it makes a new array.
        if any(isinstance(item, Estimate) for item in kwargs.get("out", ())):
            del kwargs["out"]
        return getattr(ufunc, method)(*(x.value if isinstance(x, Estimate) else x for x in inputs), **kwargs)

    def __format__(self, spec: str) -> str:
        return format(float(self), spec) if spec else str(self)

    def __str__(self) -> str:
        if not self.shape:
            return with_error(self.value, self.error, self.log_value)
        cells = np.arange(self.value.size).reshape(self.shape)
        columns = [array.ravel() for array in (self.value, self.error, self.log_value)]
        return np.array2string(
            cells, separator=", ", threshold=12, formatter={"int": lambda k: with_error(*(c[k] for c in columns))}
        )

    def __repr__(self) -> str:
        return f"<Estimate {self} by {self.method}{f'; {self.checked}' if self.checked else ''}>"


def with_error(value: float, error: float, log_value: float = math.nan) -> str:
    """Write a value to the digits that its error allows, and to at most nine."""
    if value in (0, math.inf) and math.isfinite(log_value):
        return f"exp({log_value:.9g})"
    if not math.isfinite(value) or error <= 1e-9 * abs(value):
        return f"{value:.9g}"
    if value == 0 or not math.isfinite(error):
        return f"{value:.5g} ± {error:.2g}"
    last, first = math.floor(math.log10(error)) - 1, math.floor(math.log10(abs(value)))
    if -6 <= last <= 0:
        return f"{value:.{-last}f} ± {error:.{-last}f}"
    return f"{value:.{min(max(first - last + 1, 2), 9)}g} ± {error:.2g}"
