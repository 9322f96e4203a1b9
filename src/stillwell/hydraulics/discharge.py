"""What a law returns, and the two ways in which laws widen their own uncertainty."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stillwell.record import COVERAGE_FACTOR, Flag, Floats, Regime

# Branches further apart than this make the bridge between them a regime of its own.
TRANSITION_STEP = 0.03


@dataclass(frozen=True)
class Discharge:
    """Flows, one per head, with what is known about each. Uncertainties are relative."""

    flow: Floats
    u_model: Floats  # standard; the user's `u_model` replaces it
    u_parameter: Floats  # standard: roughness, dimensions, or the parameters of a fitted curve
    margin_below: Floats  # added to the 95 % interval outside limits and on bridges
    margin_above: Floats
    regime: NDArray[np.int8]
    flags: NDArray[np.int64]

    @classmethod
    def of(
        cls,
        flow: Floats,
        u_model: ArrayLike,
        *,
        u_parameter: ArrayLike = 0.0,
        regime: ArrayLike = Regime.FREE,
    ) -> Self:
        """Unflagged flows; the other arguments may be scalars."""
        return cls(
            flow=flow,
            u_model=np.full(flow.shape, u_model, np.float64),
            u_parameter=np.full(flow.shape, u_parameter, np.float64),
            margin_below=np.zeros(flow.shape),
            margin_above=np.zeros(flow.shape),
            regime=np.full(flow.shape, regime, np.int8),
            flags=np.zeros(flow.shape, np.int64),
        )

    def flagged(self, where: ArrayLike, flag: Flag, margin: ArrayLike = 0.0) -> Self:
        """The same flows with `flag` set, and `margin` added to each side of their interval."""
        mask = np.asarray(where, bool)
        extra = np.where(mask, margin, 0.0)
        return replace(
            self,
            flags=self.flags | np.where(mask, np.int64(flag), 0),
            margin_below=self.margin_below + extra,
            margin_above=self.margin_above + extra,
        )

    def limited(self, head: Floats, lowest: float, highest: float = np.inf) -> Self:
        """Flag heads outside a published range, and widen their interval.

        The margin is our choice, with no source: 5 % at the limit, growing by 25 % for a head of
        twice the upper limit or of zero, and never more than 50 %.
        """
        below = 0.05 + 0.25 * (1 - head / lowest) if lowest > 0 else 0.0
        above = np.minimum(0.05 + 0.25 * (head / highest - 1), 0.5)
        return self.flagged(head < lowest, Flag.BELOW_RANGE, below).flagged(
            head > highest, Flag.ABOVE_RANGE, above
        )

    def where(self, mask: NDArray[np.bool_], other: Self) -> Self:
        """`other` where `mask` holds, this one elsewhere."""
        return type(self)(
            *(np.where(mask, b, a) for a, b in zip(self._arrays(), other._arrays(), strict=True))
        )

    def scattered(self, mask: NDArray[np.bool_]) -> Self:
        """These values where `mask` holds, in order, and zeros elsewhere."""
        arrays = [np.zeros(mask.shape, array.dtype) for array in self._arrays()]
        for full, array in zip(arrays, self._arrays(), strict=True):
            full[mask] = array
        return type(self)(*arrays)

    def covering(self, *branches: Floats) -> Self:
        """The same flows, with an interval that also holds the flows of these rival branches."""
        least = np.minimum.reduce([self.flow, *branches])
        most = np.maximum.reduce([self.flow, *branches])
        divisor = np.maximum(self.flow, 1e-30)
        wide = most - least > TRANSITION_STEP * least
        return replace(
            self,
            margin_below=self.margin_below + (self.flow - least) / divisor,
            # Capped, since a relative margin has no bound where a bridge starts from no flow.
            margin_above=self.margin_above + np.minimum((most - self.flow) / divisor, 1000.0),
            regime=np.where(wide, np.int8(Regime.TRANSITION), self.regime),
        )

    def bridged(self, other: Self, weight: Floats) -> Self:
        """This branch where `weight` ≤ 0, `other` where it is ≥ 1, and a straight blend between.

        On the bridge the interval covers both branches.
        """

        def blend(name: str) -> Floats:
            return getattr(self, name) + weight * (getattr(other, name) - getattr(self, name))

        blended = ("flow", "u_model", "u_parameter", "margin_below", "margin_above")
        arrays: dict[str, Any] = {name: blend(name) for name in blended}
        bridge = type(self)(
            **arrays,
            regime=np.where(weight < 0.5, self.regime, other.regime),
            flags=self.flags | other.flags,
        ).covering(self.flow, other.flow)
        return bridge.where(weight <= 0, self).where(weight >= 1, other)

    @property
    def u_model_widened(self) -> Floats:
        """The model's standard uncertainty with the margins counted in."""
        return self.u_model + (self.margin_below + self.margin_above) / (2 * COVERAGE_FACTOR)

    @property
    def half_widths(self) -> tuple[Floats, Floats]:
        """The 95 % interval for exact levels, as fractions of the flow below and above it."""
        symmetric = COVERAGE_FACTOR * np.hypot(self.u_model, self.u_parameter)
        return symmetric + self.margin_below, symmetric + self.margin_above

    def _arrays(self) -> list[NDArray[Any]]:
        return [getattr(self, field.name) for field in fields(self)]
