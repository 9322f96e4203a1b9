"""Flumes of fixed shapes, each with its own fitted rating: Parshall, cutthroat, Khafagi, H."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from stillwell.errors import suggest
from stillwell.hydraulics.discharge import Discharge
from stillwell.hydraulics.submergence import Modular
from stillwell.record import Floats
from stillwell.settings import Length, Number
from stillwell.units import FOOT, INCH, parse_quantity


class _ParshallRating(NamedTuple):
    coefficient: float
    exponent: float
    lowest_head: float
    highest_head: float
    modular_limit: float


_PARSHALL = {
    "1 in": _ParshallRating(0.0604, 1.55, 0.015, 0.21, 0.5),
    "2 in": _ParshallRating(0.1207, 1.55, 0.015, 0.24, 0.5),
    "3 in": _ParshallRating(0.1765, 1.547, 0.03, 0.33, 0.5),
    "6 in": _ParshallRating(0.3812, 1.58, 0.03, 0.45, 0.6),
    "9 in": _ParshallRating(0.5354, 1.53, 0.03, 0.60, 0.6),
    **{
        size: _ParshallRating(coefficient, exponent, lowest, 0.76, 0.7)
        for size, coefficient, exponent, lowest in (
            ("1 ft", 0.6909, 1.522, 0.03),
            ("1.5 ft", 1.056, 1.538, 0.03),
            ("2 ft", 1.428, 1.550, 0.046),
            ("3 ft", 2.184, 1.566, 0.046),
            ("4 ft", 2.953, 1.578, 0.06),
            ("5 ft", 3.732, 1.587, 0.06),
            ("6 ft", 4.519, 1.595, 0.076),
            ("7 ft", 5.312, 1.601, 0.076),
            ("8 ft", 6.112, 1.607, 0.076),
            ("0.25 m", 0.561, 1.513, 0.03),
            ("0.3 m", 0.679, 1.521, 0.03),
            ("0.45 m", 1.038, 1.537, 0.03),
            ("0.6 m", 1.403, 1.548, 0.046),
            ("0.75 m", 1.772, 1.557, 0.046),
            ("0.9 m", 2.147, 1.565, 0.046),
            ("1 m", 2.397, 1.569, 0.06),
            ("1.2 m", 2.904, 1.577, 0.06),
            ("1.5 m", 3.668, 1.586, 0.06),
            ("1.8 m", 4.440, 1.593, 0.076),
            ("2.1 m", 5.222, 1.599, 0.076),
            ("2.4 m", 6.004, 1.605, 0.076),
        )
    },
    **{
        size: _ParshallRating(coefficient, 1.6, 0.09, highest, 0.8)
        for size, coefficient, highest in (
            ("10 ft", 7.462, 1.07),
            ("12 ft", 8.859, 1.37),
            ("15 ft", 10.96, 1.67),
            ("20 ft", 14.45, 1.83),
            ("25 ft", 17.94, 1.83),
            ("30 ft", 21.44, 1.83),
            ("40 ft", 28.43, 1.83),
            ("50 ft", 35.41, 1.83),
        )
    },
}
_PARSHALL_BY_WIDTH = {parse_quantity(size, "length"): rating for size, rating in _PARSHALL.items()}


class Parshall(Modular):
    """A Parshall flume of a standard size: Q = K hⁿ."""

    throat_width: Length = Field(gt=0, description='a standard size, such as "6 in" or "0.6 m"')

    @field_validator("throat_width")
    @classmethod
    def _standard_size(cls, width: float) -> float:
        nearest = min(_PARSHALL_BY_WIDTH, key=lambda standard: abs(standard - width))
        if abs(width / nearest - 1) > 0.02:
            raise ValueError(
                f"{width:g} m is not a standard size; use one of: {', '.join(_PARSHALL)}"
            )
        return nearest

    @property
    def _rating(self) -> _ParshallRating:
        return _PARSHALL_BY_WIDTH[self.throat_width]

    @property
    def default_modular_limit(self) -> float:
        return self._rating.modular_limit

    @property
    def default_max_head(self) -> float:
        # The walls of the smallest sizes are often built up, and the throat still controls.
        return max(1.0, 2 * self._rating.highest_head)

    def knots(self) -> list[float]:
        return [self._rating.lowest_head, self._rating.highest_head]

    def free_discharge(self, head: Floats) -> Discharge:
        flow = self._rating.coefficient * head**self._rating.exponent
        return Discharge.of(flow, 0.02).limited(head, *self.knots())


# Openchannelflow's ratings, in feet and ft³/s. By length in inches: n, and C by throat in inches.
_CUTTHROATS = {
    18: (2.15, {1: 0.494, 2: 0.974, 4: 1.975, 8: 4.030}),
    36: (1.84, {2: 0.719, 4: 1.459, 8: 2.970, 16: 6.040}),
    54: (1.72, {3: 0.960, 6: 1.960, 12: 3.980, 24: 8.010}),
}


def _is_size(metres: float, inches: int) -> bool:
    return abs(metres / (inches * INCH) - 1) <= 0.02


class Cutthroat(Modular):
    """A cutthroat flume: Q = C hⁿ."""

    length: Length = Field(ge=0.2, le=10, description='overall length: "18 in", "36 in" or "54 in"')
    throat_width: Length = Field(ge=0.01, le=5, description='width of the throat, such as "8 in"')
    coefficient: Number | None = Field(
        None, gt=0, le=50, description="for another size: its maker's C, for m³/s and m"
    )
    exponent: Number | None = Field(None, ge=1.4, le=2.5, description="for another size: its n")

    @cached_property
    def _rating(self) -> tuple[float, float]:
        if self.coefficient and self.exponent:
            return self.coefficient, self.exponent
        if self.coefficient or self.exponent:
            raise ValueError("give both `coefficient` and `exponent`, or neither")
        for length, (exponent, by_throat) in _CUTTHROATS.items():
            for throat, coefficient in by_throat.items():
                if _is_size(self.length, length) and _is_size(self.throat_width, throat):
                    return coefficient * FOOT ** (3 - exponent), exponent
        sizes = "; ".join(
            f"{length} in long with a throat of {', '.join(map(str, by_throat))} in"
            for length, (_, by_throat) in _CUTTHROATS.items()
        )
        raise ValueError(
            f"this size has no rating here; give its maker's `coefficient` and `exponent`, or use "
            f"one of: {sizes}"
        )

    @model_validator(mode="after")
    def _has_a_rating(self) -> Self:
        _ = self._rating
        if self.u_dimensions and self.u_dimensions.keys() & {"length", "throat_width"}:
            raise ValueError("a rating goes by the nominal size; count its error in `u_model`")
        return self

    @property
    def default_modular_limit(self) -> float:
        # Unconfirmed.
        return float(np.interp(self.length / FOOT, [1.5, 3, 4.5, 9], [0.6, 0.65, 0.7, 0.8]))

    @property
    def default_max_head(self) -> float:
        return self.length

    def knots(self) -> list[float]:
        return [0.1 * self.length, 0.4 * self.length]

    def free_discharge(self, head: Floats) -> Discharge:
        coefficient, exponent = self._rating
        return Discharge.of(coefficient * head**exponent, 0.015).limited(head, *self.knots())


class Khafagi(Modular):
    """A Khafagi Venturi whose throat is 0.4 of the channel: Q = 1.744 b h^1.5 + 0.091 h^2.5."""

    throat_width: Length = Field(ge=0.02, le=2, description="width of the throat")

    @property
    def default_modular_limit(self) -> float:
        return 0.75

    @property
    def default_max_head(self) -> float:
        return max(1.0, 5 * self.throat_width)

    def knots(self) -> list[float]:
        # The top of the maker's ratings, to the millimetre. The least head is our choice.
        return [0.03, max(0.22, 3 * self.throat_width) + 0.001]

    def free_discharge(self, head: Floats) -> Discharge:
        flow = 1.744 * self.throat_width * head**1.5 + 0.091 * head**2.5
        result = Discharge.of(flow, 0.025).limited(head, *self.knots())
        # The formula is up to 5.2 % under the maker's rating of the 48 mm throat.
        lean = np.interp(self.throat_width, [0.048, 0.12], [0.03, 0])
        return replace(result, margin_above=result.margin_above + lean)


# Bos (1989): A, B and C for each type and depth in feet.
_H_FLUMES = {
    "HS 0.4": (-0.4361, 2.5151, 0.1379),
    "HS 0.6": (-0.4430, 2.4908, 0.1657),
    "HS 0.8": (-0.4410, 2.4571, 0.1762),
    "HS 1.0": (-0.4382, 2.4193, 0.1790),
    "H 0.5": (0.0372, 2.6629, 0.1954),
    "H 0.75": (0.0351, 2.6434, 0.2243),
    "H 1.0": (0.0206, 2.5902, 0.2281),
    "H 1.5": (0.0238, 2.5473, 0.2540),
    "H 2.0": (0.0237, 2.4918, 0.2605),
    "H 2.5": (0.0268, 2.4402, 0.2600),
    "H 3.0": (0.0329, 2.3977, 0.2588),
    "H 4.5": (0.0588, 2.3032, 0.2547),
    "HL 3.5": (0.3081, 2.3935, 0.2911),
    "HL 4.0": (0.3160, 2.3466, 0.2794),
}


class HFlume(Modular):
    """An HS, H or HL flume: log Q = A + B log h + C (log h)²."""

    size: str = Field(description=f"type and depth in feet: {', '.join(_H_FLUMES)}")

    @field_validator("size")
    @classmethod
    def _standard_size(cls, size: str) -> str:
        written = size.upper().replace(" ", "").removesuffix("FT")
        for name in _H_FLUMES:
            if name.replace(" ", "") in (written, f"{written}.0"):
                return name
        raise ValueError(f'"{size}" is not a standard size; {suggest(size, _H_FLUMES)}')

    @property
    def _depth(self) -> float:
        return float(self.size.split()[1]) * FOOT

    @property
    def default_modular_limit(self) -> float:
        return 0.25

    @property
    def default_max_head(self) -> float:
        return 1.5 * self._depth

    def knots(self) -> list[float]:
        return [max(0.01, 0.03 * self._depth), self._depth]

    def free_discharge(self, head: Floats) -> Discharge:
        # The fit turns back up at tiny heads, so below its range the flow follows h^1.5 (our
        # choice, with no source).
        fitted = np.maximum(head, self.knots()[0])
        flow = (
            10 ** np.polyval(_H_FLUMES[self.size][::-1], np.log10(fitted)) * (head / fitted) ** 1.5
        )
        return Discharge.of(flow, 0.02).limited(head, *self.knots())
