"""The rules that every law obeys, and the agreement of its table with it."""

import numpy as np

from stillwell.record import Flag, Regime
from support.tables import at_level_for


def check_rules(law, seed=0):
    first = law.first_head
    last = law.last_head
    gauge = at_level_for(law, two_levels=bool(law.downstream))
    generator = np.random.default_rng(seed)
    heads = first + (last - first) * np.linspace(0, 1, 3001) ** 2
    tails = [-np.inf, *generator.uniform(law.lowest_tail, first + (last - first) / 4, 3)]
    for tail in tails if law.downstream else tails[:1]:
        flows = law.evaluate(heads, tail).flow
        assert np.isfinite(flows).all()
        assert flows[0] == 0
        assert (np.diff(flows) >= -1e-9 * flows[1:]).all(), "the flow falls as the head rises"
        assert_continuous(lambda at, tail=tail: law.evaluate(at, tail).flow, heads, flows)
    assert law.evaluate([first - 1, min(first, 0)]).flow.tolist() == [0, 0]

    heads = first + np.geomspace(0.005, last - first, 5000)
    free = gauge.rate(gauge.level_pairs(heads), with_tail=False)
    assert np.abs(free["flow"] / law.evaluate(heads).flow - 1).max() < 0.0005
    assert_ordered(free)
    if not law.downstream:
        return
    heads = first + 0.005 + (last - first - 0.005) * generator.random(20_000) ** 3
    tails = heads - 0.02 - (heads - law.lowest_tail) * generator.random(20_000) ** 2
    drowned = gauge.flows(heads, tails)
    assert np.abs(drowned["flow"] / law.evaluate(heads, tails).flow - 1).max() < 0.005
    assert_ordered(drowned)
    assert_ordered(gauge.flows(heads, heads - generator.uniform(0, 0.02, len(heads))))
    (level,) = gauge.flows((first + last) / 2, (first + last) / 2)
    assert (level["flow"], level["regime"]) == (0, Regime.BACKFLOW)
    assert level["flags"] & Flag.BACKFLOW
    assert level["high"] > 0


def assert_continuous(curve, heads, flows):
    """A step keeps its size as the interval round it is halved; a steep slope does not."""
    scale = flows[1:] + 0.01 * flows[-1]
    suspects = np.argsort(np.diff(flows) / scale)[-20:]
    low = heads[suspects]
    high = heads[suspects + 1]
    for _ in range(36):
        middle = (low + high) / 2
        lower_half = curve(middle) - curve(low) > curve(high) - curve(middle)
        low = np.where(lower_half, low, middle)
        high = np.where(lower_half, middle, high)
    assert (curve(high) - curve(low) <= 1e-3 * scale[suspects]).all()


def assert_ordered(records):
    assert np.isfinite([records[name] for name in ("high", "u_random", "u_systematic")]).all()
    assert (records["low"] >= 0).all()
    assert (records["low"] <= records["flow"]).all()
    assert (records["flow"] <= records["high"]).all()
