"""The flat-V weir of ISO 4377:1990, clauses 7 and 8."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from stillwell.hydraulics.approach import total_head_ratio
from stillwell.hydraulics.discharge import Discharge
from stillwell.hydraulics.law import GRAVITY, Downstream, Law
from stillwell.hydraulics.submergence import ModularLimit, past_modular_limit, u_drowning
from stillwell.record import Flag, Floats, Regime
from stillwell.settings import Length, Number

MODULAR_RATIO = 0.4
# Table 3 gives 65 to 75 % for the tailwater.
TAILWATER_MODULAR_LIMIT = 0.65
HIGHEST_Y1 = 0.16
# Clause 7.4.1: nearer than this many total heads, a tapping is in the drawdown.
LEAST_TAPPING_HEADS = 3
# Table 5 ends here; equation 8 has no value from 0.938.
TAPER_RATIO = 0.93
# Our choice, with no source: C_Dm passes to its next value over these spans of H₁/h′ and of
# h_pe/H_e.
_V_FULL_BRIDGE = 0.05
_DROWNED_BRIDGE = 0.06

# Table 3, for cross slopes of 1:10, 1:20 and 1:40. Uncertainties are at 95 %.
_CROSS_SLOPES = (10, 20, 40)
_TABLE_3 = {
    "within V": (1.21, 1.22, 1.23),
    "above V": (1.22, 1.23, 1.24),
    "drowned": (1.22, 1.24, 1.25),
    "k_m": (0.0008, 0.0005, 0.0004),
    "uncertainty within V": (0.029, 0.032, 0.030),
    "uncertainty above V": (0.023, 0.028, 0.025),
    "h'/P2 above V": (4.2, 8.2, 8.2),
}
_RANDOM_UNCERTAINTY = 0.005


def velocity_coefficient(y1: Floats) -> Floats:
    """C_v, solving C_v^0.4 = 1 + Y₁ C_v² / 2 (equation 4; table 4)."""
    return total_head_ratio(y1 / 2, 2.5) ** 2.5


def drowned_reduction(total_ratio: Floats) -> Floats:
    """C_dr = 1.078 (0.909 − (h_pe/H_e)^1.5)^0.183, and 1 in modular flow (equation 8)."""
    return np.minimum(1.078 * (0.909 - total_ratio**1.5) ** 0.183, 1.0)


def solve_drowned(ratio: Floats, y2: Floats) -> tuple[Floats, Floats]:
    """C_dr and h_pe/H_e for a gauged h_pe/h_e and Y₂, with C_v solved alongside (table 5)."""
    # Past the table, the two would feed each other and jump between several solutions.
    y2 = np.minimum(y2, 1.0)
    reduction = np.ones(np.shape(ratio))
    total_ratio = np.array(ratio)
    moving = drowned_reduction(ratio) < 1
    for _ in range(50):
        before = reduction[moving]
        total_ratio[moving] = ratio[moving] / total_head_ratio(
            0.08 * (before * y2[moving]) ** 2, 2.5
        )
        after = drowned_reduction(total_ratio[moving])
        reduction[moving] = after
        moving[moving] = np.abs(after - before) > 1e-7
        if not moving.any():
            break
    return reduction, total_ratio


class FlatVWeir(Law):
    """A flat-V weir, modular or drowned (ISO 4377).

    Q = (4/5)^2.5 · √(g/2) · C_D · C_v · C_S · C_dr · m · h^2.5
    """

    width: Length = Field(ge=0.1, le=200, description="length of the crest, across the flow")
    cross_slope: Number = Field(ge=2, le=200, description="m, for a crest that slopes at 1:m")
    crest_height: Length = Field(
        ge=0.01, le=50, description="height of the crest's lowest point above the upstream bed"
    )
    downstream_crest_height: Length | None = Field(
        None, gt=0, description="the same above the downstream bed, to check its limit"
    )
    tapping_distance: Length | None = Field(
        None, gt=0, description="from the head tapping to the crest; default: 10 V depths or more"
    )
    crest: Literal["smooth", "concrete"] = Field(
        "smooth", description="finish of the crest: the least head is 0.03 m or 0.06 m"
    )
    downstream_gauge: Literal["crest-tapping", "tailwater"] = Field(
        "crest-tapping",
        repr=False,
        description="what `downstream` reads; the tailwater only shows whether the flow is modular",
    )
    modular_limit: ModularLimit = Field(
        None, description="tailwater/head up to which it is free; default: 0.65"
    )

    @model_validator(mode="after")
    def _limit_is_of_the_tailwater(self) -> Self:
        if self.modular_limit and self.downstream_gauge != "tailwater":
            raise ValueError('`modular_limit` needs downstream_gauge = "tailwater"; add that')
        return self

    def _table_3(self, row: str) -> float:
        return float(np.interp(self.cross_slope, _CROSS_SLOPES, _TABLE_3[row]))

    @property
    def v_depth(self) -> float:
        return self.width / (2 * self.cross_slope)

    @property
    def downstream(self) -> Downstream:
        return Downstream.OPTIONAL

    @property
    def first_head(self) -> float:
        return self._table_3("k_m")

    @property
    def default_max_head(self) -> float:
        return max(3.0, 4 * self.v_depth)

    def knots(self) -> list[float]:
        return [0.03, 0.06]

    def warnings(self) -> list[str]:
        depth = self.v_depth
        return [
            *self.outside("cross_slope", self.cross_slope, 10, unit=""),
            *self.outside("crest_height", self.crest_height, depth / 2.5),
            *self.outside("tapping_distance", self.tapping_distance, 4 * depth),
        ]

    def _tapping_correction(self, total_head: Floats) -> Floats:
        """Table 2: the factor on C_D for a head tapping nearer than 10 V depths."""
        depths = (self.tapping_distance or np.inf) / self.v_depth
        # At total heads of 2 and of 3 crest heights.
        at_2 = np.interp(depths, [4, 6, 8, 10], [0.008, 0.006, 0.003, 0])
        at_3 = np.interp(depths, [4, 6, 8, 10], [0.012, 0.009, 0.006, 0])
        return 1 + np.interp(total_head / self.crest_height, [1, 2, 3], [0, at_2, at_3])

    def discharge(self, head: Floats, tail: Floats) -> Discharge:
        if self.downstream_gauge == "crest-tapping":
            return self._tapped_discharge(head, tail)
        free = self._tapped_discharge(head, np.zeros_like(head))
        return past_modular_limit(free, tail / head, self.modular_limit or TAILWATER_MODULAR_LIMIT)

    def _tapped_discharge(self, head: Floats, tail: Floats) -> Discharge:
        effective = head - self.first_head
        gauged_ratio = np.maximum(tail - self.first_head, 0) / effective
        ratio = np.minimum(gauged_ratio, TAPER_RATIO)
        taper = np.sqrt((1 - gauged_ratio) / (1 - ratio))
        shape = 1 - np.maximum(1 - self.v_depth / effective, 0) ** 2.5
        # Y₂ of clause 8.5, less C_Dm.
        y2_per_coefficient = (effective / head) ** 2.5 * shape * self.cross_slope * head**2
        y2_per_coefficient /= self.width * (self.crest_height + head)

        # C_Dm depends, slightly, on the total head and the drowning, so a first pass finds those.
        first_guess = self._table_3("above V") * y2_per_coefficient
        reduction, total_ratio = solve_drowned(ratio, first_guess)
        total_head = head * total_head_ratio(0.08 * (reduction * taper * first_guess) ** 2, 2.5)
        above = np.clip((total_head / self.v_depth - 1) / _V_FULL_BRIDGE, 0, 1)
        drowned = np.clip((total_ratio - MODULAR_RATIO) / _DROWNED_BRIDGE, 0, 1)
        coefficient = (1 - above) * self._table_3("within V") + above * self._table_3("above V")
        coefficient += drowned * (self._table_3("drowned") - coefficient)
        coefficient *= self._tapping_correction(total_head)
        reduction, total_ratio = solve_drowned(ratio, coefficient * y2_per_coefficient)
        y1 = (0.4 * reduction * taper * coefficient * y2_per_coefficient) ** 2
        velocity = velocity_coefficient(y1)

        flow = 0.8**2.5 * math.sqrt(GRAVITY / 2) * self.cross_slope * effective**2.5
        flow *= coefficient * velocity * shape * reduction * taper
        systematic = (1 - above) * self._table_3("uncertainty within V")
        systematic += above * self._table_3("uncertainty above V")
        result = Discharge.of(
            flow,
            np.hypot(np.hypot(systematic, _RANDOM_UNCERTAINTY) / 2, u_drowning(reduction)),
            regime=np.where(total_ratio > MODULAR_RATIO, Regime.DROWNED, Regime.FREE),
        )
        highest_p2_ratio = np.where(above > 0, self._table_3("h'/P2 above V"), 2.5)
        low_downstream = self.v_depth > highest_p2_ratio * (self.downstream_crest_height or np.inf)
        in_drawdown = LEAST_TAPPING_HEADS * total_head > (self.tapping_distance or np.inf)
        return (
            result.limited(head, 0.03 if self.crest == "smooth" else 0.06)
            .flagged(y1 > HIGHEST_Y1, Flag.ABOVE_RANGE, 0.2)
            .flagged(in_drawdown, Flag.ABOVE_RANGE, 0.05)
            .flagged(low_downstream, Flag.OUTSIDE_LIMITS, 0.05)
            .flagged(taper < 1, Flag.DEEPLY_DROWNED, 0.5)
        )
