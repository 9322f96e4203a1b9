"""Ratings given as points: how to go between them, and beyond them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stillwell.hydraulics.discharge import Discharge
from stillwell.record import COVERAGE_FACTOR, Flag, Floats, Regime

U_UNSTATED = 0.05
EXTRAPOLATION_MARGIN = 0.5


class Band(NamedTuple):
    """The 95 % half-widths at each point, in m³/s."""

    below: Floats
    above: Floats
    parametric: Floats  # the part that comes from fitted parameters


@dataclass(frozen=True)
class Points:
    """Flows on a grid of rising heads (rows) and tails (columns; one, for a one-level rating)."""

    heads: Floats
    flows: Floats
    tails: Floats = field(default_factory=lambda: np.empty(0))
    band: Band | None = None
    offsets: Floats | None = None  # of each segment, for logarithmic interpolation
    zero_head: float = 0.0  # where the flow would stop, if the points do not reach down to it

    @cached_property
    def first_head(self) -> float:
        heads = self.heads
        flows = self.flows[:, 0]
        if flows[0] == 0:
            return float(heads[flows == 0][-1])
        if self.zero_head < heads[0]:
            return self.zero_head
        # Where a flow that goes as the head to the power 1.5 would stop, by the first rise.
        higher = np.argmax(flows > flows[0])
        return float(
            heads[0] - 1.5 * flows[0] * (heads[higher] - heads[0]) / (flows[higher] - flows[0])
        )

    def fingerprint(self) -> bytes:
        parts = (
            self.heads,
            self.flows,
            self.tails,
            self.offsets,
            self.zero_head,
            *(self.band or ()),
        )
        return b"|".join(np.array(part, float).tobytes() for part in parts)

    def _exponent(self, lower: int, upper: int) -> float:
        """That of the power law through two points, kept within reason."""
        rises = self.heads[[lower, upper]] - self.first_head
        flows = self.flows[[lower, upper], 0]
        if rises[0] <= 0 or lower == upper:
            return 1.5
        return float(np.clip(np.log(flows[1] / flows[0]) / np.log(rises[1] / rises[0]), 0.5, 3))

    def _in_row(self, values: Floats, row: np.ndarray, tail: Floats) -> Floats:
        """On a straight line between the columns of the two nearest tails."""
        if not len(self.tails):
            return values[row, 0]
        place = np.interp(tail, self.tails, np.arange(len(self.tails)))
        column = np.minimum(place.astype(int), len(self.tails) - 2)
        left = values[row, column]
        return left + (place - column) * (values[row, column + 1] - left)

    def _between(self, values: Floats, head: Floats, tail: Floats) -> Floats:
        row = np.clip(np.searchsorted(self.heads, head) - 1, 0, len(self.heads) - 2)
        start = self.heads[row]
        end = self.heads[row + 1]
        lower = self._in_row(values, row, tail)
        upper = self._in_row(values, row + 1, tail)
        straight = lower + (upper - lower) * (head - start) / (end - start)
        if self.offsets is None:
            return straight
        offset = self.offsets[row]
        with np.errstate(all="ignore"):
            along = np.log((head - offset) / (start - offset)) / np.log(
                (end - offset) / (start - offset)
            )
            return np.where(
                (lower > 0) & (start > offset), lower * (upper / lower) ** along, straight
            )

    @cached_property
    def _greatest_conductance(self) -> float:
        falls = self.heads[:, None] - self.tails
        return float((self.flows / np.sqrt(np.where(falls > 0, falls, np.inf))).max())

    def discharge(self, head: Floats, tail: Floats) -> Discharge:
        inside = np.clip(head, self.heads[0], self.heads[-1])
        flow = self._between(self.flows, inside, tail)
        result = self._with_uncertainty(flow, inside, tail)

        # Beyond its ends, a power law through the first or the last tenth of the points.
        count = len(self.heads)
        reach = max(1, count // 10)
        exponent = np.where(
            head < inside, self._exponent(0, reach), self._exponent(count - 1 - reach, count - 1)
        )
        flow = flow * ((head - self.first_head) / (inside - self.first_head)) ** exponent
        if len(self.tails):
            # Straight lines between points would not reach zero at equal levels; this cap does.
            capped = np.minimum(flow, self._greatest_conductance * np.sqrt(head - tail))
            free = self._between(self.flows, inside, np.full_like(tail, self.tails[0]))
            drowned = (self._between(self.flows, inside, tail) < 0.999 * free) | (capped < flow)
            result.regime[drowned] = Regime.DROWNED
            result = result.flagged(
                tail > self.tails[-1], Flag.OUTSIDE_LIMITS, EXTRAPOLATION_MARGIN
            )
            flow = capped
        return (
            replace(result, flow=flow)
            .flagged(head < inside - 1e-9, Flag.BELOW_RANGE, EXTRAPOLATION_MARGIN)
            .limited(head - self.first_head, 0, self.heads[-1] - self.first_head + 1e-9)
        )

    def _with_uncertainty(self, flow: Floats, head: Floats, tail: Floats) -> Discharge:
        if self.band is None:
            return Discharge.of(flow, U_UNSTATED)
        divisor = np.maximum(flow, 1e-9 * self.flows.max())
        below, above, parametric = (self._between(part, head, tail) / divisor for part in self.band)
        even = np.minimum(below, above)
        parametric = np.minimum(parametric, even)
        result = Discharge.of(
            flow,
            np.sqrt(even**2 - parametric**2) / COVERAGE_FACTOR,
            u_parameter=parametric / COVERAGE_FACTOR,
        )
        return replace(result, margin_below=below - even, margin_above=above - even)
