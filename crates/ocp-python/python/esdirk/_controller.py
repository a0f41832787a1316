"""A controller for the user's own loop."""

import math
import warnings
from typing import Any, NamedTuple, NoReturn

from . import _data, _native
from ._tables import Name, by_name, elements, flat, name_of
from .errors import ProblemError, RunWarning


class Action(NamedTuple):
    """The inputs for one sample, and how they were obtained."""

    inputs: dict[str, float]
    """Always finite, and within their limits."""
    status: str
    """`converged`, `stepped` or `unconverged`; or else why they are from the last good plan."""
    time: float
    """The model's time at this sample."""
    until: float
    """That at the next."""
    missing: int
    """How many measurements were not used."""
    iterations: int
    """Of the SQP method."""
    seconds: float
    """From the measurements to the inputs."""
    conflicts: tuple[str, ...]
    """Of an infeasible step: the conditions that cannot be kept together."""
    frozen: tuple[str, ...]
    """The sensors that keep repeating one reading, and may be frozen. The step has still acted on them."""


class Controller:
    """A predictive controller, from `Model.controller`.

    Each step is one sample, on the caller's thread, and changes last.
    """

    def __init__(self, native: _native.Controller) -> None:
        self._native = native
        self._frozen: tuple[str, ...] = ()
        self.measured: list[str] = native.measured
        """The names of what a step is given: the model's measurements, or else its states."""
        self.sample_time: float = native.sample_time
        """The time between two steps."""

    def __reduce__(self) -> NoReturn:
        raise TypeError("a running controller cannot be pickled: pickle its model, and call model.controller() there")

    def step(self, measurements: Any) -> Action:
        """From a dictionary of measurements, or a list in the order of `measured`, to the next inputs.

        To an estimator, one that is left out, None or NaN is missing. A failed solve raises nothing: see the action's
        status.
        """
        action = tuple.__new__(
            Action, self._native.step(measurements) or self._native.step(self._in_order(measurements)) or ()
        )
        if action.frozen != self._frozen:
            before, self._frozen = self._frozen, action.frozen
            for name in (own for own in action.frozen if own not in before):
                message = f"at t = {action.time:g} the sensor `{name}` keeps repeating one reading, and may be frozen"
                warnings.warn(f"{message}: if it is, send it as missing", RunWarning, stacklevel=2)
        return action

    def _in_order(self, given: Any) -> list[float]:
        if hasattr(given, "items"):
            named = by_name(given) or {}
            if unknown := named.keys() - set(self.measured):
                raise ProblemError(f"`{min(unknown)}` is not measured; a step takes {', '.join(self.measured)}")
            given = [named.get(name) for name in self.measured]
        values = [_reading(own) for own in flat(given)]
        if len(values) != len(self.measured):
            raise ProblemError(f"{len(values)} measurements are given, but a step takes {', '.join(self.measured)}")
        return values

    def prepare(self) -> None:
        """Does the part of the next step that needs no measurement, which shortens its latency.

        The call is optional.
        """
        self._native.prepare()

    def set_signal(self, name: Name, values: Any, times: Any = None) -> None:
        """Replaces a setpoint or a forecast by a number, [time, value] pairs, or `values` at `times` on the model's
        clock.
        """
        if times is None and not hasattr(values, "__len__"):
            self._native.set_signal(name_of(name), values)
            return
        times = values.index if times is None and _data.is_pandas(values, "Series") else times
        pairs = values if times is None else _data.pairs(times, values, name_of(name))
        if isinstance(pairs, _data.Durations):
            raise ProblemError(
                "a controller counts samples, so a forecast is over `controller.time`, and not over dates"
            )
        self._native.set_forecast(name_of(name), [(time, value) for time, value in pairs])

    def set_bounds(self, name: Any, min: Any, max: Any) -> None:
        """Replaces both bounds of an input or a state, or of each in a vector. None stands for no bound."""
        lower, upper = (
            elements(name, -math.inf if min is None else min),
            elements(name, math.inf if max is None else max),
        )
        for (own, least), (_, most) in zip(lower, upper, strict=True):
            self._native.set_bounds(own, least, most)

    def set_applied(self, name: Any, value: Any) -> None:
        """Says which value of an input, or of each in a vector, was really applied in place of the last step's."""
        for own, applied in elements(name, value):
            self._native.set_applied(own, applied)

    @property
    def estimates(self) -> dict[str, float]:
        """The estimator's value of each state, and of the parameters and signals that it follows."""
        return {name: value for name, value, _ in self._native.estimates()}

    @property
    def deviations(self) -> dict[str, float]:
        """Their standard deviations."""
        return {name: deviation for name, _, deviation in self._native.estimates()}

    @property
    def restarts(self) -> int:
        """How often the estimator has started again, because the readings kept contradicting it."""
        return self._native.restarts()

    @property
    def time(self) -> float:
        """The model's time at the next step."""
        return self._native.time()

    @property
    def is_finished(self) -> bool:
        """Whether a shrinking horizon has run out."""
        return self._native.is_finished()


def _reading(value: Any) -> float:
    """NaN for what is no number, such as None or a historian's word for a bad value."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan
