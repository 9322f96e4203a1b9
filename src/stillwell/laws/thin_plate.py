"""Thin-plate weirs: V-notch, rectangular, Cipolletti and trapezoidal."""

import math
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from stillwell.hydraulics.discharge import Discharge
from stillwell.hydraulics.law import GRAVITY
from stillwell.hydraulics.submergence import SharpCrested
from stillwell.record import Flag, Floats
from stillwell.settings import Angle, Length, Number
from stillwell.units import FOOT

# A head correction would let water flow at zero head, so it fades in over this band (our choice,
# with no source).
FADE_IN_HEAD = 0.005
# Bos (1989), chapter 5; for a V-notch, the USBR Water Measurement Manual, 7.7.
CLEARANCE = 0.05
V_NOTCH_CLEARANCE = 0.06

# The USBR's greatest heads over a V-notch, fully and partly contracted.
_FULLY_CONTRACTED_HEAD = 0.38
_PARTLY_CONTRACTED_HEAD = 0.61
# Kulin and Compton (1975), figure 4-5, for a partly contracted notch of 90°: each curve's p/B, and
# the h/p and C_e at which it ends.
_CURVE_HEIGHTS = (0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1.0)
_CURVE_END_HEADS = (1.18, 1.18, 1.16, 1.00, 0.66, 0.50, 0.39)
_CURVE_END_COEFFICIENTS = (0.577, 0.583, 0.593, 0.599, 0.593, 0.593, 0.589)
_RIGHT_ANGLE_COEFFICIENT = 0.578
_RIGHT_ANGLE_TOLERANCE = 2.0

# An ideal rectangular notch passes this times b h^1.5.
_RECTANGLE = 2 / 3 * math.sqrt(2 * GRAVITY)
# Kindsvater and Carter's α, β and k_b (mm), for each b/B.
_WIDTH_RATIOS = (0.2, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
_ALPHAS = (0.589, 0.591, 0.592, 0.593, 0.594, 0.596, 0.598, 0.602)
_BETAS = (-0.0018, 0.0058, 0.010, 0.018, 0.030, 0.045, 0.064, 0.075)
_WIDTH_CORRECTIONS = (2.4, 2.7, 3.0, 3.6, 4.1, 4.2, 3.7, -0.9)


def _effective_head(head: Floats, correction: float) -> Floats:
    return head + correction * np.minimum(head / FADE_IN_HEAD, 1)


def kindsvater_shen(head: Floats, angle: float) -> Floats:
    """Free flow, in m³/s, over a fully contracted V-notch of `angle` degrees.

        Q = C_e · 8/15 · √(2g) · tan(θ/2) · (h + k_h)^2.5

    C_e and k_h are polynomial fits to the curves of ISO 1438, valid from 20° to 100°.
    """
    fitted = min(max(angle, 20.0), 100.0)
    coefficient = np.polyval([6.103933e-6, -8.74467e-4, 0.607165052], fitted)
    correction = FOOT * float(np.polyval([-1.062e-8, 3.298e-6, -3.396e-4, 0.01449], fitted))
    opening = 8 / 15 * math.sqrt(2 * GRAVITY) * math.tan(math.radians(angle) / 2)
    return coefficient * opening * _effective_head(head, correction) ** 2.5


def kindsvater_carter(head: Floats, width: float, channel_width: float, height: float) -> Floats:
    """Free flow, in m³/s, over a rectangular notch whose crest is `height` above the bed.

        Q = (α + β h/p) · 2/3 · √(2g) · (b + k_b) · (h + 0.001)^1.5

    α, β and k_b depend on b/B (ISO 1438). Valid for h > 0.03 m, b > 0.15 m, p > 0.1 m, h/p < 2.5.
    """
    width_ratio = width / channel_width
    alpha = np.interp(width_ratio, _WIDTH_RATIOS, _ALPHAS)
    beta = np.interp(width_ratio, _WIDTH_RATIOS, _BETAS)
    millimetres = np.interp(width_ratio, _WIDTH_RATIOS, _WIDTH_CORRECTIONS)
    opening = _RECTANGLE * (width + millimetres / 1000)
    return (alpha + beta * head / height) * opening * _effective_head(head, 0.001) ** 1.5


def rehbock(head: Floats, width: float, height: float) -> Floats:
    """Free flow, in m³/s, over a full-width weir.

        Q = (0.602 + 0.083 h/p) · 2/3 · √(2g) · b · (h + 0.0012)^1.5

    Valid for 0.03 < h < 0.75 m, b > 0.3 m, p > 0.3 m, h/p < 1.
    """
    opening = _RECTANGLE * width
    return (0.602 + 0.083 * head / height) * opening * _effective_head(head, 0.0012) ** 1.5


class VNotch(SharpCrested):
    """A thin-plate V-notch weir: fully or partly contracted, or overtopped (ISO 1438)."""

    free_exponent = 2.5
    clearance = V_NOTCH_CLEARANCE

    angle: Angle = Field(ge=5, le=170, description="the notch's full opening, in degrees")
    crest_height: Length | None = Field(
        None, gt=0, description="height of the vertex above the bed, for partial contraction"
    )
    channel_width: Length | None = Field(
        None, gt=0, description="width of the approach channel, for partial contraction"
    )
    notch_depth: Length | None = Field(
        None,
        ge=0.02,
        le=5,
        repr=False,
        description="from the vertex to the top of the V, where it overtops",
    )
    overtopped_width: Length | None = Field(
        None,
        gt=0,
        le=200,
        repr=False,
        description="width that spills above the V, the notch included; default: the notch's own",
    )
    overtopped_coefficient: Number = Field(
        0.59,
        ge=0.3,
        le=0.9,
        repr=False,
        description="C_e of the level crest beside the notch; unconfirmed",
    )

    @model_validator(mode="after")
    def _overtops_beside_its_notch(self) -> Self:
        if self.overtopped_width is None:
            return self
        if self.notch_depth is None:
            raise ValueError("`overtopped_width` needs the depth of the V; add `notch_depth`")
        if self.overtopped_width < 0.98 * self._top_width:
            raise ValueError(
                f"overtopped_width is less than the notch's own {self._top_width:.3f} m; give the "
                "whole width, from wall to wall"
            )
        return self

    @property
    def _top_width(self) -> float:
        return 2 * (self.notch_depth or 0.0) * math.tan(math.radians(self.angle) / 2)

    @property
    def _contracted_head(self) -> float:
        """The head up to which the bed and the walls are too far away to matter."""
        return min(0.4 * (self.crest_height or np.inf), 0.2 * (self.channel_width or np.inf))

    @property
    def _curve_end(self) -> tuple[float, float] | None:
        """The head and C_e at the end of this channel's curve, if it is among those published."""
        height = self.crest_height or 0.0
        width = self.channel_width or 0.0
        if not (0.1 <= height <= width and width >= 0.6):
            return None
        if self.angle > 90 + _RIGHT_ANGLE_TOLERANCE:
            return None
        head = height * np.interp(height / width, _CURVE_HEIGHTS, _CURVE_END_HEADS)
        coefficient = np.interp(height / width, _CURVE_HEIGHTS, _CURVE_END_COEFFICIENTS)
        return float(head), float(coefficient)

    @property
    def _is_right_angled(self) -> bool:
        return abs(self.angle - 90) <= _RIGHT_ANGLE_TOLERANCE

    @property
    def _highest_heads(self) -> tuple[float, float]:
        """The end of the published range, and the head up to which the error is still small."""
        full = min(self._contracted_head, _FULLY_CONTRACTED_HEAD)
        if self._curve_end is None or self.channel_width is None:
            return full, full
        # To the millimetre, since the curves were read from a figure.
        partial = min(self._curve_end[0], 0.4 * self.channel_width, _PARTLY_CONTRACTED_HEAD) + 0.001
        # A narrower notch has no curves, but draws less through the same channel.
        return (partial if self._is_right_angled else full), partial

    @property
    def default_max_head(self) -> float:
        return 2.0

    def knots(self) -> list[float]:
        return [FADE_IN_HEAD, 0.06, *self._highest_heads, self.notch_depth or np.inf]

    def warnings(self) -> list[str]:
        return [
            *self.outside("angle", self.angle, 20, 100, "°"),
            *self.outside("crest_height", self.crest_height, 0.09),
        ]

    def advice(self) -> list[str]:
        notes = []
        if self.crest_height is None or self.channel_width is None:
            notes.append(
                "Full contraction is assumed, which needs a crest 2.5 heads high and a channel 5 "
                "heads wide. State `crest_height` and `channel_width` to have it checked."
            )
        if self.notch_depth is None:
            notes.append("State `notch_depth`, or water over the top of the plate goes unseen.")
        elif self.overtopped_width is None:
            notes.append(
                "Above the V its sides are taken as vertical. If water can pass over the plate "
                "beside it, state `overtopped_width`."
            )
        return notes

    def _contraction_factor(self, head: Floats) -> Floats:
        if self._curve_end is None or not self._is_right_angled:
            return np.ones(head.shape)
        end_head, end_coefficient = self._curve_end
        start = self._contracted_head
        # Only the ends of the curves are confirmed; the power between them is our choice.
        along = np.clip((head - start) / (end_head - start), 0, 1) ** 1.5
        return 1 + along * (end_coefficient / _RIGHT_ANGLE_COEFFICIENT - 1)

    def _over_top(self, head: Floats) -> Floats:
        return np.maximum(head - (self.notch_depth or np.inf), 0.0)

    def _beside_notch(self, head: Floats, whole_width: float | None) -> Floats:
        width = max((whole_width or 0.0) - self._top_width, 0.0)
        opening = _RECTANGLE * width
        return self.overtopped_coefficient * opening * self._over_top(head) ** 1.5

    def _flow(self, head: Floats) -> Floats:
        # Above the V its sides are vertical, so the part of a taller V above that is taken away.
        notch = kindsvater_shen(head, self.angle)
        notch -= kindsvater_shen(self._over_top(head), self.angle)
        notch *= self._contraction_factor(head)
        return notch + self._beside_notch(head, self.overtopped_width)

    def _tail_share(self, head: Floats, cover: Floats) -> Floats:
        if self.notch_depth is None:
            return super()._tail_share(head, cover)
        return self._flow(cover) / self._flow(head)

    def free_discharge(self, head: Floats) -> Discharge:
        flow = self._flow(head)
        published, close = self._highest_heads
        over_top = self._over_top(head)
        # Our choices, with no source: 1.5 % once partly contracted, 5 % once well overtopped.
        u_model = np.where(head > self._contracted_head, 0.015, 0.01)
        u_model = np.maximum(u_model, np.minimum(0.25 * over_top / head, 0.05))
        result = Discharge.of(flow, u_model).limited(head, 0.06, close)
        unpublished = (head > published) | (over_top > 0)
        result = result.flagged(unpublished & (head <= close), Flag.ABOVE_RANGE, 0.05)
        if self.overtopped_width is not None:
            return result
        # The plate may spill from wall to wall.
        unseen = self._beside_notch(head, self.channel_width) / flow
        return replace(result, margin_above=result.margin_above + unseen)


class RectangularWeir(SharpCrested):
    """A rectangular thin-plate weir, full width or contracted (ISO 1438)."""

    free_exponent = 1.5
    clearance = CLEARANCE

    width: Length = Field(ge=0.02, le=200, description="length of the crest, across the flow")
    crest_height: Length = Field(ge=0.02, le=50, description="height of the crest above the bed")
    channel_width: Length | None = Field(
        None, gt=0, description="width of the approach channel; default: that of the crest"
    )
    formula: Literal["kindsvater-carter", "rehbock"] = Field(
        "kindsvater-carter", description='"rehbock" is for full-width weirs only'
    )

    @model_validator(mode="after")
    def _fits_its_channel(self) -> Self:
        spare = (self.channel_width or self.width) - self.width
        if spare < -1e-9:
            raise ValueError("the crest is wider than the channel; check width and channel_width")
        if spare > 1e-9 and self.formula == "rehbock":
            raise ValueError('"rehbock" is for full-width weirs; leave `formula` out')
        return self

    @property
    def _highest_head(self) -> float:
        return (
            min(0.75, self.crest_height) if self.formula == "rehbock" else 2.5 * self.crest_height
        )

    @property
    def default_max_head(self) -> float:
        return min(max(2.0, 2 * self._highest_head), 10.0)

    def knots(self) -> list[float]:
        return [FADE_IN_HEAD, 0.03, self._highest_head]

    def warnings(self) -> list[str]:
        least_width, least_height = (0.3, 0.3) if self.formula == "rehbock" else (0.15, 0.1)
        return [
            *self.outside("width", self.width, least_width),
            *self.outside("crest_height", self.crest_height, least_height),
        ]

    def free_discharge(self, head: Floats) -> Discharge:
        if self.formula == "rehbock":
            flow = rehbock(head, self.width, self.crest_height)
        else:
            channel_width = self.channel_width or self.width
            flow = kindsvater_carter(head, self.width, channel_width, self.crest_height)
        return Discharge.of(flow, 0.01).limited(head, 0.03, self._highest_head)


class Cipolletti(SharpCrested):
    """A trapezoidal thin-plate weir with sides of 1 horizontal to 4 vertical: Q = 1.859 b h^1.5."""

    free_exponent = 1.5
    clearance = CLEARANCE

    width: Length = Field(ge=0.02, le=200, description="length of the crest, across the flow")

    @property
    def default_max_head(self) -> float:
        return 2.0

    def knots(self) -> list[float]:
        return [0.06, min(0.6, self.width / 3)]

    def free_discharge(self, head: Floats) -> Discharge:
        return Discharge.of(1.859 * self.width * head**1.5, 0.025).limited(head, *self.knots())


class TrapezoidalWeir(SharpCrested):
    """A trapezoidal thin-plate weir with sides of any slope: Q = C₁ b h^1.5 + C₂ m h^2.5.

    It is the formula of EPA SWMM, and takes no account of the velocity of approach.
    """

    clearance = CLEARANCE

    width: Length = Field(ge=0.02, le=200, description="length of the level crest, across the flow")
    side_slope: Number = Field(ge=0, le=10, description="run of each side per unit of rise")
    crest_height: Length | None = Field(
        None, gt=0, description="height of the crest above the bed, to flag a fast approach"
    )
    coefficient: Number = Field(
        1.84, ge=1, le=2.5, description="C₁, in m^0.5/s; the default is unconfirmed"
    )
    side_coefficient: Number = Field(
        1.37, ge=0.7, le=2, description="C₂, in m^0.5/s; the default is unconfirmed"
    )

    @property
    def default_max_head(self) -> float:
        return 2.0

    def knots(self) -> list[float]:
        # Our choice, with no source: the heads of a Cipolletti weir, and a slow approach.
        return [0.06, min(0.6, 0.5 * (self.crest_height or np.inf))]

    def _flow(self, head: Floats) -> Floats:
        sides = self.side_coefficient * self.side_slope * head**2.5
        return self.coefficient * self.width * head**1.5 + sides

    def _tail_share(self, head: Floats, cover: Floats) -> Floats:
        return self._flow(cover) / self._flow(head)

    def free_discharge(self, head: Floats) -> Discharge:
        return Discharge.of(self._flow(head), 0.05).limited(head, *self.knots())
