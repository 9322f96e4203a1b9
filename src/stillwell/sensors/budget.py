"""The terms of a sensor's uncertainty budget, and the makers' figures that are known."""

import math
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from stillwell.record import Floats
from stillwell.settings import Length, Ratio, Settings

_DIVISORS = {"normal": 1.0, "uniform": math.sqrt(3), "triangular": math.sqrt(6)}


class Term(Settings):
    """One source of error in a sensor's `budget`."""

    name: str = Field("unnamed", description="what it is, for `stillwell flow`")
    distribution: Literal["normal", "uniform", "triangular"] = Field(
        description='the size is a standard uncertainty if "normal", else a ± limit'
    )
    size: Length | None = Field(None, ge=0, description="its size as a length")
    of_span: Ratio | None = Field(None, ge=0, le=0.2, description="or as a share of `span`")
    random: bool = Field(False, description="whether it differs from one reading to the next")
    between: tuple[Length, Length] | None = Field(
        None, description="the readings for which it applies; default: all"
    )

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if (self.size is None) == (self.of_span is None):
            raise ValueError('give either size = "1 mm" or of_span = "0.1 %"')
        return self

    def standard_uncertainty(self, span: float | None, reading: ArrayLike) -> Floats:
        size = self.size
        if size is None:
            size = (self.of_span or 0.0) * (span or 0.0)
        low, high = self.between or (-np.inf, np.inf)
        applies = ~(np.less(reading, low) | np.greater_equal(reading, high))
        return applies * size / _DIVISORS[self.distribution]


def _uniform(name: str, **size: object) -> Term:
    return Term.model_validate({"name": name, "distribution": "uniform", **size})


def ott_pls_terms() -> tuple[Term, ...]:
    """As Fourquet (2019) lists them for the classic probe."""
    return (
        _uniform("resolution", size=0.001, random=True),
        _uniform("linearity", of_span=0.0005),
        _uniform("hysteresis", of_span=0.0005),
        _uniform("zero drift", of_span=0.001),
    )


def ott_rls_terms(reads_distance: bool) -> tuple[Term, ...]:
    """OTT's accuracy depends on the distance; where that is not read, its worst applies."""
    resolution = _uniform("resolution", size=0.001, random=True)
    if not reads_distance:
        return resolution, _uniform("accuracy", size=0.01)
    return (
        resolution,
        _uniform("accuracy", size=0.01, between=(-1e4, 2)),
        _uniform("accuracy", size=0.003, between=(2, 30)),
        _uniform("accuracy", size=0.01, between=(30, 1e4)),
    )


def loop_output_term() -> Term:
    return _uniform("4-20 mA output", of_span=0.001)
