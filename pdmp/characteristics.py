"""A model's flow, channels and support as one checked, frozen record.

The name is from Davis (1984), for whom the flow, the rate and the law of a jump are the local
characteristics of a process. `read` takes them from a model, however it was written. It checks
their form, such as a hook's arguments; what the hooks compute is checked when they are traced.
"""

from __future__ import annotations

import inspect
import math
import operator
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from types import FunctionType, SimpleNamespace
from typing import Any, SupportsIndex

import numpy as np

from . import checks
from .checks import show
from .errors import warn
from .laws import Law, as_law
from .laws.mapped import from_log, to_log

Function = Callable[..., Any]

HOOKS = (
    "flow",
    "drift",
    "rate",
    "jump",
    "marks",
    "channels",
    "components",
    "support",
    "logarithmic",
)
_CLOCKS = ("rate", "every", "waiting", "when")


@dataclass(frozen=True, eq=False)
class Channel:
    """One kind of jump, with the clock that sets it off.

    Give exactly one of `rate`, `every`, `waiting` and `when`. Channels that are due at the same
    instant fire in the order in which they are listed, each on the state that the last one left.

    Parameters
    ----------
    jump : callable
        ``jump(x, mark)``, the state after the jump.
    marks : law or tuple of laws, optional
        The law of ``mark``. Left out, ``mark`` is None.
    rate : float or callable
        Jumps per unit time: a number, or ``rate(t, x)``.
    every : float
        A period. The first jump is at ``t = every``.
    waiting : law
        The law of the independent times between this channel's jumps.
    when : callable
        ``when(t, x)``. The jump is forced as this rises to zero from below.
    name : str, optional
        A name for messages and jump records.

    Examples
    --------
    >>> import pdmp
    >>> harvest = pdmp.Channel(jump=lambda x, mark: 0.5 * x, every=1.0)
    >>> pdmp.PDMP(channels=[harvest]).simulate(8.0, [0.5, 1.0, 3.0]).x
    array([[8., 4., 1.]])
    """

    jump: Function
    marks: Any = None
    _: KW_ONLY
    rate: float | Function | None = None
    every: float | None = None
    waiting: Any = None
    when: Function | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        check_channel(self, "")


@dataclass(frozen=True)
class CheckedChannel:
    """A channel with floats for numbers and `Law`s for laws. `prefix` starts its hooks' names."""

    jump: Function
    marks: Law | tuple[Law, ...] | None
    rate: float | Function | None
    every: float | None
    waiting: Law | None
    when: Function | None
    name: str | None
    prefix: str

    @property
    def mark_laws(self) -> tuple[Law, ...]:
        if self.marks is None:
            return ()
        return self.marks if isinstance(self.marks, tuple) else (self.marks,)


@dataclass(frozen=True)
class Characteristics:
    """All that the layers below `process.py` know about a model.

    If it is `logarithmic`, its hooks and its `support` here are those of ln x. `inward` and
    `outward` convert.
    """

    flow: Function | None
    drift: Function | None
    channels: tuple[CheckedChannel, ...]
    components: tuple[str, ...] | None
    support: tuple[float, float]
    logarithmic: bool = False
    # Reads the model again. It is pickled instead of the hooks, since closures cannot be.
    source: Callable[[], Characteristics] | None = field(default=None, compare=False)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return (operator.call, (self.source,)) if self.source else super().__reduce_ex__(protocol)

    def inward(self, x: Any) -> Any:
        """Turn a user's x into the state that is carried."""
        return to_log(x) if self.logarithmic else x

    def outward(self, state: Any) -> Any:
        """Turn the state that is carried into a user's x."""
        return from_log(state) if self.logarithmic else state

    def reading(self, f: Function) -> Function:
        """Turn a user's function of x into one of the state that is carried."""
        return partial(_of_logarithm, f) if self.logarithmic else f

    @property
    def dimension(self) -> int:
        return len(self.components) if self.components else 1

    @property
    def state_shape(self) -> tuple[int, ...]:
        return (len(self.components),) if self.components else ()


def _of_logarithm(f: Function, y: Any) -> Any:
    return f(np.exp(y))


def read(model: object, source: Callable[[], Characteristics] | None = None) -> Characteristics:
    """Read a model's hooks, as they are now, and check them."""
    hooks = {name: getattr(model, name, None) for name in HOOKS}
    flow = hooks["flow"]
    drift = hooks["drift"]
    if flow is not None:
        check_function("flow", flow, "t, x")
    if drift is not None:
        check_function("drift", drift, "t, x")
    channels = _single_channel(hooks) if hooks["channels"] is None else _listed_channels(hooks)
    if flow is None and drift is None:
        # An empty list of channels says on purpose that nothing happens.
        if not channels and hooks["channels"] is None:
            raise TypeError(
                f"{type(model).__name__} defines no dynamics: give it flow(t, x) or drift(t, x), "
                "and rate with jump(x, mark) or channels()"
            )
        _warn_of_misspelt_motion(type(model))

    components = _components(hooks["components"])
    if components and hooks["support"] is not None:
        raise ValueError(
            "support is the range of a scalar state; leave it out of a model with components"
        )
    support = _support(hooks["support"])
    logarithmic = hooks["logarithmic"]
    if logarithmic not in (None, False, True):
        raise TypeError(f"logarithmic must be True or False, got {show(logarithmic)}")
    if logarithmic:
        support = _support_of_logarithm(support, components)
    return Characteristics(flow, drift, channels, components, support, bool(logarithmic), source)


def _warn_of_misspelt_motion(cls: type) -> None:
    """A model may have no motion, so a slip in the hook's name would otherwise go unnoticed."""
    for name in dir(cls):
        word = name.lower().strip("_").removesuffix("s")
        for meant in ("flow", "drift"):
            # The same letters in any order, but "wolf" is no slip for "flow".
            is_similar = word[:1] == meant[0] and sorted(word) == sorted(meant)
            if is_similar and inspect.isfunction(getattr(cls, name)):
                warn(
                    f"{cls.__name__} has a method {name} but no {meant}(t, x), so its state stays "
                    f"constant between jumps. Rename it to {meant} if it is the motion, "
                    "and to anything else if it is not",
                    UserWarning,
                )


def check_function(name: str, function: Any, arguments: str) -> None:
    """Refuse a hook that cannot be called with `arguments`, such as "t, x", and show the form."""
    short = name.split()[-1]  # Without the channel's prefix.
    if not callable(function):
        raise TypeError(
            f"{name} must be a function {short}({arguments}), got {show(function)}. "
            f"{_how_to_write(short, arguments)}"
        )

    # The usual case first, for which `inspect` would be a tenth of the cost of a short call. A
    # function with attributes may be a wrapper, whose code does not show its signature.
    plain = getattr(function, "__func__", function)
    if type(plain) is FunctionType and not vars(plain) and not plain.__code__.co_kwonlyargcount:
        names = plain.__code__.co_varnames[: plain.__code__.co_argcount]
        if arguments == "t, x" and names[-2:] in (("x", "t"), ("y", "t")):
            raise TypeError(
                f"{name} is called as {short}(t, x), with the time first, "
                f"but takes ({names[-2]}, t). {_how_to_write(short, arguments)}"
            )
        n_bound = 0 if plain is function else 1
        if len(names) - n_bound == arguments.count(",") + 1:
            return

    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return  # Some compiled functions do not publish a signature.
    try:
        signature.bind(*arguments.split(","))
    except TypeError:
        got = ", ".join(signature.parameters)
        raise TypeError(
            f"{name} must be callable as {short}({arguments}), but takes ({got}). "
            f"{_how_to_write(short, arguments)}"
        ) from None


def _how_to_write(name: str, arguments: str) -> str:
    return (
        f"Write `def {name}(self, {arguments})` in a class, "
        f"or `{name}=lambda {arguments}: ...` as an argument"
    )


def check_channel(channel: Any, prefix: str) -> CheckedChannel:
    """Check anything that has a `Channel`'s attributes. `prefix` starts each name in a message."""
    clocks = [name for name in _CLOCKS if getattr(channel, name) is not None]
    if len(clocks) != 1:
        raise TypeError(
            "a Channel takes exactly one clock of rate=, every=, waiting= and when=, "
            f"got {' and '.join(clocks) or 'none'}"
        )
    check_function(f"{prefix}jump", channel.jump, "x, mark")

    rate = channel.rate
    if callable(rate):
        check_function(f"{prefix}rate", rate, "t, x")
    elif rate is not None:
        # Adding 0 turns -0.0, whose mean wait would be -inf, into 0.0.
        rate = checks.number(f"{prefix}rate", rate, at_least=0) + 0.0
    every = channel.every
    if every is not None:
        every = checks.number(f"{prefix}every", every, above=0)
    waiting = channel.waiting
    if waiting is not None:
        waiting = _law_of_times(waiting, f"{prefix}waiting")
    when = channel.when
    if when is not None:
        check_function(f"{prefix}when", when, "t, x")

    marks = channel.marks
    if isinstance(marks, tuple):
        marks = tuple(as_law(law, f"{prefix}marks[{k}]") for k, law in enumerate(marks))
    elif marks is not None:
        marks = as_law(marks, f"{prefix}marks")
    return CheckedChannel(channel.jump, marks, rate, every, waiting, when, channel.name, prefix)


def _law_of_times(given: Any, name: str) -> Law:
    law = as_law(given, name)
    low, high = law.support()
    if low < 0 or high <= 0:
        raise ValueError(f"{name} must be a law of positive times, got {law!r}")
    return law


def _single_channel(hooks: dict[str, Any]) -> tuple[CheckedChannel, ...]:
    """Return the channel that a model's own `rate`, `jump` and `marks` make, if it has them."""
    given = [name for name in ("rate", "jump", "marks") if hooks[name] is not None]
    if not given:
        return ()
    if hooks["rate"] is None or hooks["jump"] is None:
        missing = "rate (a number, or rate(t, x))" if hooks["rate"] is None else "jump(x, mark)"
        raise TypeError(f"a model with {' and '.join(given)} also needs {missing}")
    channel = SimpleNamespace(**hooks, every=None, waiting=None, when=None, name=None)
    return (check_channel(channel, ""),)


def _listed_channels(hooks: dict[str, Any]) -> tuple[CheckedChannel, ...]:
    """Return the channels of a model whose `channels` is a list, or a method that gives one."""
    listed = hooks["channels"]() if callable(hooks["channels"]) else hooks["channels"]
    is_list = isinstance(listed, (list, tuple))
    if not is_list or not all(isinstance(channel, Channel) for channel in listed):
        raise TypeError(
            f"channels must give a list of pdmp.Channel(jump=..., rate=...), got {show(listed)}"
        )
    # A model with channels may well have a parameter called `rate`, or a method `jump` that one of
    # them uses. Only a complete second channel that none of them uses would be lost in silence.
    has_own_channel = hooks["rate"] is not None and hooks["jump"] is not None
    if has_own_channel and not any(channel.jump == hooks["jump"] for channel in listed):
        raise TypeError(
            "a model has either channels or rate and jump, got both. To keep that jump, "
            "add pdmp.Channel(jump=self.jump, marks=self.marks, rate=self.rate) to the channels"
        )
    checked = []
    for k, channel in enumerate(listed):
        label = k if channel.name is None else repr(channel.name)
        checked.append(check_channel(channel, f"channel {label}: "))
    return tuple(checked)


def _components(names: Any) -> tuple[str, ...] | None:
    if names is None:
        return None
    is_list = isinstance(names, (list, tuple))
    if not (is_list and names and all(isinstance(name, str) for name in names)):
        raise TypeError(
            f"components must be a tuple of names, such as ('prey', 'predator'), got {show(names)}"
        )
    if len(set(names)) < len(names):
        raise ValueError(f"components must all have different names, got {show(names)}")
    return tuple(names)


def _support(ends: Any) -> tuple[float, float]:
    if ends is None:
        return -math.inf, math.inf
    pair = checks.floats("support", ends)
    if pair.shape != (2,) or not pair[0] < pair[1]:
        raise ValueError(f"support must be (low, high) with low < high, got {show(ends)}")
    return float(pair[0]), float(pair[1])


def _support_of_logarithm(
    support: tuple[float, float], components: tuple[str, ...] | None
) -> tuple[float, float]:
    low, high = support
    if components or not high > 0:
        raise ValueError("logarithmic = True is for a scalar state that is above 0")
    log_low = math.log(low) if low > 0 else -math.inf
    return log_low, math.log(high)
