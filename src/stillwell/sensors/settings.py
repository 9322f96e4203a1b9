"""A sensor, whatever reads it: its conversion, its range and its uncertainty."""

import math
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from stillwell.record import Floats
from stillwell.sensors.budget import Term, loop_output_term, ott_pls_terms, ott_rls_terms
from stillwell.sensors.keys import LONGEST_WINDOW, SensorKeys
from stillwell.sensors.quantities import MEASURED, TIPS
from stillwell.units import dimension_of, spelling, unit_factor

__all__ = ["LONGEST_WINDOW", "Sensor"]

# A current loop spans 16 mA, and starts a quarter of that above zero.
_LOOP_AMPERES = 0.016


class Sensor(SensorKeys):
    """A `[sensor.NAME]` table. With no driver it serves every command but `run` and `probe`."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.is_loop and self.measures in ("contact", "rain"):
            raise ValueError(f'a 4-20 mA loop cannot give measures = "{self.measures}"')
        if self.is_loop:
            self.conversion("mA")
        if spelling(self.unit) == "%":
            self.conversion()
        if self.full_span is None and any(term.of_span is not None for term in self.terms):
            raise ValueError('the budget has a share of the span; add it, as in span = "4 m"')
        if self.plausible[0] >= self.plausible[1]:
            raise ValueError("`plausible` is [lowest, highest]; put the lower level first")
        if "window" in self.model_fields_set and self.smoothing == "none":
            raise ValueError('`window` does nothing alone; add smoothing = "median" or "mean"')
        for key in ("compare_within", "compare_for"):
            if key in self.model_fields_set and not self.compare:
                raise ValueError(f"`{key}` does nothing alone; name a sensor to `compare` with")
        return self

    @property
    def quantity(self) -> str:
        """What its records hold: a distance is made into a level."""
        return "level" if self.measures == "distance" else self.measures

    @property
    def is_loop(self) -> bool:
        return dimension_of(self.unit) == "current"

    @property
    def full_span(self) -> float | None:
        if self.span or self.at_20ma is None:
            return self.span
        return abs(self.at_20ma - self.at_4ma)

    @property
    def shortest_interval(self) -> float:
        """It is never polled faster than this, whatever its interval."""
        return 0.0

    @property
    def measuring_time(self) -> float:
        """The seconds that one reading is known to take."""
        return 0.0

    def conversion(self, unit: str | None = None) -> tuple[float, float]:
        """The factor and the offset that turn a value in `unit` (default: its own) into SI."""
        unit = unit or self.unit
        dimension = MEASURED[self.measures].dimension if self.quantity != "level" else "length"
        if dimension is None:
            return 1.0, 0.0
        if self.tip and spelling(unit) == TIPS:
            return self.tip, 0.0
        if spelling(unit) == "%":
            if self.span is None:
                raise ValueError('per cent of what? Add the range, as in span = "4 m"')
            return self.span / 100, self.span_from or 0.0
        if dimension_of(unit) == "pressure" and self.quantity == "level":
            return unit_factor(unit, "pressure") / (self.density * self.gravity), 0.0
        if dimension_of(unit) != "current":
            return unit_factor(unit, dimension), 0.0
        rise = self.span if self.at_20ma is None else self.at_20ma - self.at_4ma
        if not rise:
            raise ValueError('a 4-20 mA loop needs its range; add it, as in span = "4 m"')
        return unit_factor(unit, "current") * rise / _LOOP_AMPERES, self.at_4ma - rise / 4

    def scale_and_offset(self) -> tuple[float, float]:
        """What turns the number that the device gives into a value in `unit`."""
        return 1.0, 0.0

    def _reading_at_zero(self) -> float:
        """In metres: the reading when the device gives 0, which an `offset` moves."""
        _, offset = self.scale_and_offset()
        factor, _ = self.conversion()
        return offset * factor

    def start_of_span(self) -> float:
        """In metres: the reading at which its range starts, unless it is a loop."""
        return self._reading_at_zero() if self.span_from is None else self.span_from

    def saturated_readings(self) -> tuple[float, float]:
        """In metres: at or past these it gives only a bound. A loop's current tells that itself."""
        if self.is_loop or self.span is None or "span" not in self.model_fields_set:
            return -math.inf, math.inf
        start = self.start_of_span()
        # A dry probe reads zero, which is no fault. No distance means water at the sensor.
        has_floor = self.measures == "distance" or (self.quantity != "level" and start < 0)
        return start if has_floor else -math.inf, start + self.span

    def _loop_readings(self) -> list[float]:
        """Those at 4 mA and at 20 mA, the lesser first."""
        factor, offset = self.conversion("mA")
        return sorted((4 * factor + offset, 20 * factor + offset))

    def wraps(self) -> list[float]:
        """The depths of rain, in metres, at which its count may start again from zero."""
        factor, _ = self.conversion()
        if self.wraps_at:
            return [self.wraps_at * factor]
        one_count = self.tip or abs(self.scale_and_offset()[0]) * factor
        return [2**16 * one_count, 2**32 * one_count]

    @property
    def is_one_way(self) -> bool:
        """Whether it is a velocity or a flow whose range has no reverse part."""
        return self.measures in ("velocity", "flow") and self.reach[0] > -1e-9

    @property
    def zero(self) -> float:
        """The level at which its range starts, or else at which the device gives 0."""
        start = self.at_4ma if self.is_loop else self.start_of_span()
        return self.datum + self.sign * start

    @property
    def reach(self) -> tuple[float, float]:
        """The lowest and the highest level in its range. An end that is not known is infinite."""
        least, greatest = self.saturated_readings()
        if self.is_loop:
            least, greatest = self._loop_readings()
        elif self.span is not None and math.isfinite(greatest):
            least = greatest - self.span
        if self.sign < 0:
            return self.datum - greatest, min(self.datum - least, self.face)
        return self.datum + least, self.datum + greatest

    @property
    def face(self) -> float:
        """The level at which the water touches a distance sensor. Infinite for any other."""
        if self.measures != "distance":
            return math.inf
        # A device that adds an offset can give a distance below zero.
        if self.is_loop:
            least, _ = self._loop_readings()
        else:
            least = min(self._reading_at_zero(), self.span_from or 0.0)
        return self.datum - min(least, 0.0)

    @property
    def stated_plausible(self) -> tuple[float, float]:
        """`plausible` if the station file gives it; else no limits."""
        if "plausible" in self.model_fields_set:
            return self.plausible
        return -math.inf, math.inf

    @property
    def has_memory(self) -> bool:
        """Whether a level depends on those before it."""
        return bool(self.max_rate or self.spike or self.stuck_after) or self.smoothing != "none"

    @property
    def rises_with_water(self) -> bool:
        """Whether the top of its range, or 20 mA, is the highest water."""
        is_reversed = self.is_loop and self.conversion("mA")[0] < 0
        return is_reversed == (self.sign < 0)

    def device_budget(self) -> tuple[Term, ...]:
        """The maker's figures, for a driver that knows them."""
        if not self.is_loop or self.transmitter == "generic":
            return ()
        if self.transmitter == "ott-pls":
            return (*ott_pls_terms(), loop_output_term())
        return (*ott_rls_terms(self.measures == "distance"), loop_output_term())

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The budget in force."""
        listed = (*self.device_budget(), *self.budget)
        terms: list[Term] = []
        for key, random in (("u_random", True), ("u_systematic", False)):
            if listed and key not in self.model_fields_set:
                terms += [term for term in listed if term.random == random]
            else:
                size = getattr(self, key)
                terms.append(Term(name=key, distribution="normal", size=size, random=random))
        return tuple(terms)

    def uncertainties(self, reading: ArrayLike) -> tuple[Floats, Floats]:
        """The random and the systematic standard uncertainty of readings in metres."""
        random = np.zeros(np.shape(reading))
        systematic = np.zeros(np.shape(reading))
        for term in self.terms:
            variance = term.standard_uncertainty(self.full_span, reading) ** 2
            if term.random:
                random += variance
            else:
                systematic += variance
        return np.sqrt(random), np.sqrt(systematic)

    @property
    def sign(self) -> float:
        return -1.0 if self.measures == "distance" or self.inverted else 1.0

    def reading_at(self, level: Floats) -> Floats:
        return self.sign * (level - self.datum)
