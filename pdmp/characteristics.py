"""A model's flow, channels and support as one checked, frozen record."""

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

HOOKS = ("flow", "drift", "rate", "jump", "marks", "channels", "components", "support", "logarithmic")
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
    """A channel whose numbers are floats and whose laws are `Law`s. `prefix` starts its hooks' names."""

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
        return self.marks if isinstance(self.marks, tuple) else () if self.marks is None else (self.marks,)


@dataclass(frozen=True)
class Characteristics:
    """All that the layers below `process.py` know about a model.

    If it is `logarithmic`, its hooks and its `support` here are those of ln x. `inward` and `outward` convert.
    """

    flow: Function | None
    drift: Function | None
    channels: tuple[CheckedChannel, ...]
    components: tuple[str, ...] | None
    support: tuple[float, float]
    logarithmic: bool = False
    # Reads the model again. It is pickled instead of the hooks, which may be closures that cannot be.
    source: Callable[[], Characteristics] | None = field(default=None, compare=False)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return (operator.call, (self.source,)) if self.source else super().__reduce_ex__(protocol)

    def inward(self, x: Any) -> Any:
        return to_log(x) if self.logarithmic else x

    def outward(self, state: Any) -> Any:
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
    hook = {name: getattr(model, name, None) for name in HOOKS}
    for name in ("flow", "drift"):
        if hook[name] is not None:
            check_function(name, hook[name], "t, x")
    channels = _channels(hook)
    if not channels and hook["flow"] is None and hook["drift"] is None and hook["channels"] is None:
        raise TypeError(
            f"{type(model).__name__} defines no dynamics: give it flow(t, x) or drift(t, x), "
            "and rate with jump(x, mark) or channels()"
        )
    if hook["flow"] is None and hook["drift"] is None:
        _warn_of_misspelt_motion(type(model))
    components = _components(hook["components"])
    if components and hook["support"] is not None:
        raise ValueError("support is the range of a scalar state; leave it out of a model with components")
    support = _support(hook["support"])
    if hook["logarithmic"] not in (None, False, True):
        raise TypeError(f"logarithmic must be True or False, got {show(hook['logarithmic'])}")
    if hook["logarithmic"]:
        if components or not support[1] > 0:
            raise ValueError("logarithmic = True is for a scalar state that is above 0")
        support = math.log(support[0]) if support[0] > 0 else -math.inf, math.log(support[1])
    return Characteristics(
        hook["flow"], hook["drift"], channels, components, support, bool(hook["logarithmic"]), source
    )


def _warn_of_misspelt_motion(cls: type) -> None:
    """A model may have no motion, so a slip in the hook's name would otherwise go unnoticed."""
    for name in dir(cls):
        for meant in ("flow", "drift"):
            word = name.lower().strip("_").removesuffix("s")
            if word[:1] == meant[0] and sorted(word) == sorted(meant) and inspect.isfunction(getattr(cls, name)):
                warn(
                    f"{cls.__name__} has a method {name} but no {meant}(t, x), so its state stays constant between "
                    f"jumps. Rename it to {meant} if it is the motion, and to anything else if it is not",
                    UserWarning,
                )


def check_function(name: str, function: Any, arguments: str) -> None:
    """Refuse a hook that cannot be called with these arguments, and show the right form."""
    short = name.split()[-1]
    form = f"`def {short}(self, {arguments})` in a class, or `{short}=lambda {arguments}: ...` as an argument"
    if not callable(function):
        raise TypeError(f"{name} must be a function {short}({arguments}), got {show(function)}. Write {form}")
    inner = getattr(function, "__func__", function)
    # The usual case first, for which `inspect` would be a tenth of the cost of a short call.
    plain = type(inner) is FunctionType and not vars(inner) and not inner.__code__.co_kwonlyargcount
    names = inner.__code__.co_varnames[: inner.__code__.co_argcount][-2:] if plain else ()
    if arguments == "t, x" and names in (("x", "t"), ("y", "t")):
        raise TypeError(
            f"{name} is called as {short}(t, x), with the time first, but takes ({names[0]}, t). Write {form}"
        )
    if plain and inner.__code__.co_argcount - (inner is not function) == arguments.count(",") + 1:
        return
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return  # Some compiled functions do not publish a signature.
    try:
        signature.bind(*arguments.split(","))
    except TypeError:
        got = ", ".join(signature.parameters)
        raise TypeError(f"{name} must be callable as {short}({arguments}), but takes ({got}). Write {form}") from None


def check_channel(channel: Any, prefix: str) -> CheckedChannel:
    clocks = [name for name in _CLOCKS if getattr(channel, name) is not None]
    if len(clocks) != 1:
        raise TypeError(
            "a Channel takes exactly one clock of rate=, every=, waiting= and when=, "
            f"got {' and '.join(clocks) or 'none'}"
        )
    check_function(f"{prefix}jump", channel.jump, "x, mark")
    rate, every, waiting, marks = channel.rate, channel.every, channel.waiting, channel.marks
    if callable(rate):
        check_function(f"{prefix}rate", rate, "t, x")
    elif rate is not None:
        rate = checks.number(f"{prefix}rate", rate, at_least=0) + 0.0
    if every is not None:
        every = checks.number(f"{prefix}every", every, above=0)
    if waiting is not None:
        waiting = as_law(waiting, f"{prefix}waiting")
        if waiting.support()[0] < 0 or waiting.support()[1] <= 0:
            raise ValueError(f"{prefix}waiting must be a law of positive times, got {waiting!r}")
    if channel.when is not None:
        check_function(f"{prefix}when", channel.when, "t, x")
    if isinstance(marks, tuple):
        marks = tuple(as_law(law, f"{prefix}marks[{k}]") for k, law in enumerate(marks))
    elif marks is not None:
        marks = as_law(marks, f"{prefix}marks")
    return CheckedChannel(channel.jump, marks, rate, every, waiting, channel.when, channel.name, prefix)


def _channels(hook: dict[str, Any]) -> tuple[CheckedChannel, ...]:
    single = [name for name in ("rate", "jump", "marks") if hook[name] is not None]
    if hook["channels"] is None:
        if not single:
            return ()
        if hook["rate"] is None or hook["jump"] is None:
            missing = "rate (a number, or rate(t, x))" if hook["rate"] is None else "jump(x, mark)"
            raise TypeError(f"a model with {' and '.join(single)} also needs {missing}")
        return (check_channel(SimpleNamespace(**hook, every=None, waiting=None, when=None, name=None), ""),)
    # A model with channels may well have a parameter called `rate`, or a method `jump` that one of
    # them uses. Only a complete second channel that none of them uses would be lost in silence.
    listed = hook["channels"]() if callable(hook["channels"]) else hook["channels"]
    if not isinstance(listed, (list, tuple)) or not all(isinstance(channel, Channel) for channel in listed):
        raise TypeError(f"channels must give a list of pdmp.Channel(jump=..., rate=...), got {show(listed)}")
    if {"rate", "jump"} <= set(single) and not any(channel.jump == hook["jump"] for channel in listed):
        raise TypeError(
            "a model has either channels or rate and jump, got both. To keep that jump, "
            "add pdmp.Channel(jump=self.jump, marks=self.marks, rate=self.rate) to the channels"
        )
    names = (k if channel.name is None else repr(channel.name) for k, channel in enumerate(listed))
    return tuple(check_channel(channel, f"channel {name}: ") for channel, name in zip(listed, names, strict=True))


def _components(names: Any) -> tuple[str, ...] | None:
    if names is None:
        return None
    if not isinstance(names, (list, tuple)) or not names or not all(isinstance(name, str) for name in names):
        raise TypeError(f"components must be a tuple of names, such as ('prey', 'predator'), got {show(names)}")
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
