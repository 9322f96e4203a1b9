"""What `check` says of a rating: its range, regimes, uncertainty and need of a second sensor."""

import math
from datetime import datetime
from itertools import groupby
from typing import Any

import numpy as np

from stillwell.commissioning.flow_budget import describe_record
from stillwell.computer.at_level import RatingAtLevel, at_level_for
from stillwell.computer.at_velocity import at_velocity_for
from stillwell.computer.plan import Prepare
from stillwell.hydraulics.law import Downstream, Law, Method
from stillwell.hydraulics.velocity_law import VelocityLaw
from stillwell.record import REGIME_NAMES, Flag, Floats, Regime, flag_names
from stillwell.station.model import Point, Rating, StationFile

_EXAMPLE_RISES = np.array([0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 1, 2, 5, 10])
# A tail is harmless while it takes less than this share of the flow, and changes no regime.
_HARMLESS_LOSS = 0.01


def _example_tails(law: Law, heads: Floats) -> Floats | None:
    """For a law that needs two levels: a fall of 10 cm, or that of the invert if greater."""
    if law.downstream is not Downstream.REQUIRED:
        return None
    return np.maximum(heads - max(0.1, -law.lowest_tail), law.lowest_tail)


def _zones(at_level: RatingAtLevel) -> list[dict[str, Any]]:
    """The stretches of head that share a regime and flags."""
    law = at_level.rating.law
    edges = at_level.table.nodes["head"]
    middles = (edges[:-1] + edges[1:]) / 2
    result = law.evaluate(middles, _example_tails(law, middles))
    zones: list[dict[str, Any]] = []
    for (regime, flags), run in groupby(
        range(len(middles)), lambda at: (result.regime[at], result.flags[at])
    ):
        indices = list(run)
        start = float(edges[indices[0]])
        end = float(edges[indices[-1] + 1])
        label = {"regime": REGIME_NAMES[regime], "flags": flag_names(int(flags))}
        if zones and (end - start < 0.001 or label.items() <= zones[-1].items()):
            zones[-1]["to"] = end
        elif end - start >= 0.001:
            zones.append({"from": start if zones else law.first_head, "to": end, **label})
    return zones


def _highest_harmless_tails(law: Law, heads: Floats) -> Floats:
    free = law.evaluate(heads)
    low = np.full_like(heads, law.lowest_tail)
    high = heads
    for _ in range(20):
        middle = (low + high) / 2
        result = law.evaluate(heads, middle)
        harmless = result.flow > (1 - _HARMLESS_LOSS) * free.flow
        harmless &= (result.regime != Regime.DROWNED) | (free.regime != Regime.FREE)
        harmless &= (
            result.flags & ~free.flags & (Flag.PAST_MODULAR_LIMIT | Flag.OUTSIDE_LIMITS)
        ) == 0
        low = np.where(harmless, middle, low)
        high = np.where(harmless, high, middle)
    return low


def _second_sensor(law: Law, heads: Floats, examples: list[dict[str, Any]]) -> dict[str, Any]:
    if law.downstream is not Downstream.OPTIONAL:
        return {"need": "always" if law.downstream else "never"}
    for example, tail in zip(examples, _highest_harmless_tails(law, heads), strict=True):
        example["highest_free_tail"] = float(tail)
    every_head = law.first_head + np.geomspace(0.005, law.last_head - law.first_head, 200)
    return {"need": "above", "tail": float(_highest_harmless_tails(law, every_head).min())}


def _explain_levels(
    station: StationFile, point: Point, rating: Rating, prepare: Prepare
) -> dict[str, Any]:
    law = rating.law
    at_level = at_level_for(station, point, rating, point.settings.downstream is not None, prepare)
    heads = np.ceil(100 * law.first_head - 0.5) / 100 + _EXAMPLE_RISES
    heads = np.append(heads[heads < law.last_head - 0.005], law.last_head)
    examples = [
        describe_record(record) for record in at_level.flows(heads, _example_tails(law, heads))
    ]
    return {
        "crest": rating.crest,
        "reading_at_crest": float(at_level.upstream.reading_at(np.array(rating.crest))),
        "max_head": law.last_head,
        "table_error": dict(
            zip(("one_level", "two_levels"), at_level.table.errors.tolist(), strict=True)
        ),
        "zones": _zones(at_level),
        "examples": examples,
        "second_sensor": _second_sensor(law, heads, examples),
    }


def _explain_velocity(
    station: StationFile, point: Point, rating: Rating, prepare: Prepare
) -> dict[str, Any]:
    """Its examples are at 1 m/s."""
    law = rating.law
    assert isinstance(law, VelocityLaw)
    top = law.section.full_depth
    heads = law.first_head + _EXAMPLE_RISES
    heads = heads[(heads < min(top, law.last_head)) & (heads >= (law.min_depth or 0.0))]
    if top <= law.last_head:
        heads = np.append(heads, top)
    at_velocity = at_velocity_for(station, point, rating, prepare)
    return {
        "crest": rating.crest,
        "reading_at_crest": float(at_velocity.level.reading_at(np.array(rating.crest))),
        "max_head": law.last_head,
        "min_depth": law.min_depth,
        "has_fallback": law.fallback is not None,
        "examples": [describe_record(record) for record in at_velocity.flows(heads, 1.0)],
    }


def _local_time(station: StationFile, moment: float) -> str | None:
    if math.isinf(moment):
        return None
    return datetime.fromtimestamp(moment, station.settings.zone).isoformat()


def explain_rating(
    station: StationFile, point: Point, rating: Rating, prepare: Prepare
) -> dict[str, Any]:
    law = rating.law
    explanation: dict[str, Any] = {
        "law": rating.name,
        "from": _local_time(station, rating.start),
        "until": _local_time(station, rating.end),
        "datum": rating.datum,
        "method": law.method.name.lower(),
    }
    if law.method is Method.LEVELS:
        explanation |= _explain_levels(station, point, rating, prepare)
    elif law.method is Method.VELOCITY:
        explanation |= _explain_velocity(station, point, rating, prepare)
    return explanation | {"warnings": law.warnings(), "advice": law.advice()}
