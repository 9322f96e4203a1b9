"""The two ways in which the level downstream affects a standard weir or flume."""

from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from stillwell.hydraulics.discharge import Discharge
from stillwell.hydraulics.law import Downstream, Law
from stillwell.record import Flag, Floats, Regime
from stillwell.settings import Ratio

ModularLimit = Annotated[Ratio | None, Field(ge=0.1, le=0.95, repr=False)]


def villemonte_factor(tail_share: Floats) -> Floats:
    """Q / Q_free = (1 − Q_tail/Q_free)^0.385 (Villemonte 1947).

    Q_tail is the free flow at a head equal to the tail: the share is (tail/head)ⁿ for a power law.
    """
    return (1 - tail_share) ** 0.385


def u_drowning(factor: Floats) -> Floats:
    """The relative uncertainty of a drowning factor: 5 % once it takes a fifth away.

    That is our choice, with no source.
    """
    return np.minimum(0.25 * (1 - factor), 0.05)


def past_modular_limit(free: Discharge, ratio: Floats, limit: float) -> Discharge:
    """A rough, flagged flow where tail/head is over the limit and no correction is known."""
    excess = np.maximum(ratio - limit, 0) / (1 - limit)
    # Our choice, with no source: a quarter ellipse, level at the limit and following √fall at the
    # end.
    factor = np.sqrt(1 - excess**2)
    return replace(
        free,
        flow=free.flow * factor,
        regime=np.where(excess > 0, np.int8(Regime.DROWNED), free.regime),
    ).flagged(excess > 0, Flag.PAST_MODULAR_LIMIT, 0.05 + 0.45 * excess)


class Structure(Law):
    """A weir or flume with a free-flow law, and a correction for when it is drowned."""

    @abstractmethod
    def free_discharge(self, head: Floats) -> Discharge: ...

    @property
    def downstream(self) -> Downstream:
        return Downstream.OPTIONAL


class SharpCrested(Structure):
    """Drowned as soon as the tail covers the crest, by Villemonte's factor."""

    free_exponent: ClassVar[float]
    # How far under the crest the tail must stay, to let air beneath the nappe.
    clearance: ClassVar[float] = 0.0

    @property
    def lowest_tail(self) -> float:
        return 0.0 - self.clearance

    def _tail_share(self, head: Floats, cover: Floats) -> Floats:
        return (cover / head) ** self.free_exponent

    def discharge(self, head: Floats, tail: Floats) -> Discharge:
        free = self.free_discharge(head)
        factor = villemonte_factor(self._tail_share(head, np.maximum(tail, 0.0)))
        result = replace(
            free,
            flow=free.flow * factor,
            u_model=np.hypot(free.u_model, u_drowning(factor)),
            regime=np.where(tail > 0, np.int8(Regime.DROWNED), free.regime),
        ).flagged(tail / head > 0.9, Flag.DEEPLY_DROWNED, 0.2)
        if not self.clearance:
            return result
        # Our choice, with no source: 5 % at the crest, giving way to the uncertainty of drowning.
        margin = np.interp(tail, [self.lowest_tail, 0], [0, 0.05]) - u_drowning(factor)
        return result.flagged(tail > self.lowest_tail, Flag.OUTSIDE_LIMITS, margin)


class Modular(Structure):
    """Free up to a ratio of tail to head. Past it no correction is published, or none confirmed."""

    modular_limit: ModularLimit = Field(
        None, description="tail/head up to which it is free; default: the law's"
    )

    @property
    @abstractmethod
    def default_modular_limit(self) -> float: ...

    def discharge(self, head: Floats, tail: Floats) -> Discharge:
        limit = self.modular_limit or self.default_modular_limit
        return past_modular_limit(self.free_discharge(head), tail / head, limit)
