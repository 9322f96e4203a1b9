"""Repeatability and reproducibility by ISO 5725-2, with its tests for outliers."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy.special import fdtri, stdtrit

Results = dict[str, list[float]]  # by laboratory

# Past the first a result is a straggler; past the second, an outlier.
SIGNIFICANCE = (0.05, 0.01)


def mandel_h_limit(labs: int, significance: float) -> float:
    t = stdtrit(labs - 2, 1 - significance / 2)
    return (labs - 1) * t / math.sqrt(labs * (t**2 + labs - 2))


def grubbs_limit(labs: int, significance: float) -> float:
    return mandel_h_limit(labs, significance / labs)


def _variance_share_limit(labs: int, repeats: int, significance: float) -> float:
    ratio = fdtri(repeats - 1, (labs - 1) * (repeats - 1), 1 - significance)
    return 1 / (1 + (labs - 1) / ratio)


def mandel_k_limit(labs: int, repeats: int, significance: float) -> float:
    return math.sqrt(labs * _variance_share_limit(labs, repeats, significance))


def cochran_limit(labs: int, repeats: int, significance: float) -> float:
    return _variance_share_limit(labs, repeats, significance / labs)


def _without_two_lowest(ordered: np.ndarray) -> Any:
    count = ordered.shape[-1]
    return ordered[..., 2:].var(axis=-1) * (count - 2) / (ordered.var(axis=-1) * count)


@cache
def double_grubbs_limits(labs: int) -> tuple[float, ...]:
    """By seeded simulation, as there is no formula. A pair is suspect below them."""
    trials = np.sort(np.random.default_rng(0).standard_normal((4_000_000 // labs, labs)))
    ratios = np.append(_without_two_lowest(trials), _without_two_lowest(trials[:, ::-1]))
    return tuple(np.quantile(ratios, np.array(SIGNIFICANCE) / 2))


def _test(name: str, lab: str, value: float, limits: Sequence[float]) -> dict[str, Any]:
    straggler, outlier = limits
    if outlier > straggler:
        passed = sum(abs(value) > limit for limit in limits)
    else:  # in the test for two outliers, it is a small value that is suspect
        passed = sum(value < limit for limit in limits)
    verdict = ("correct", "straggler", "outlier")[passed]
    return {"test": name, "lab": lab, "value": value, "limits": list(limits), "verdict": verdict}


def _tests(results: Results) -> list[dict[str, Any]]:
    names = list(results)
    labs = len(results)
    means = np.array([np.mean(values) for values in results.values()])
    variances = np.array([np.var(values, ddof=1) for values in results.values()])
    repeats = int(np.bincount([len(values) for values in results.values()]).argmax())
    tests = []
    if variances.sum() > 0:
        shares = variances / variances.sum()
        limits = [cochran_limit(labs, repeats, level) for level in SIGNIFICANCE]
        tests.append(_test("Cochran", names[shares.argmax()], shares.max(), limits))
        limits = [mandel_k_limit(labs, repeats, level) for level in SIGNIFICANCE]
        for name, share in zip(names, shares, strict=True):
            tests.append(_test("Mandel k", name, math.sqrt(labs * share), limits))
    if labs >= 3 and np.ptp(means) > 1e-12 * np.abs(means).max():
        scores = (means - means.mean()) / means.std(ddof=1)
        limits = [mandel_h_limit(labs, level) for level in SIGNIFICANCE]
        tests += [_test("Mandel h", *pair, limits) for pair in zip(names, scores, strict=True)]
        limits = [grubbs_limit(labs, level) for level in SIGNIFICANCE]
        for side, order in (("low", np.argsort(means)), ("high", np.argsort(-means))):
            tests.append(_test(f"Grubbs {side}", names[order[0]], abs(scores[order[0]]), limits))
            if labs >= 4:
                pair = f"{names[order[0]]}, {names[order[1]]}"
                ratio = _without_two_lowest(means[order])
                tests.append(_test(f"Grubbs two {side}", pair, ratio, double_grubbs_limits(labs)))
    return tests


def precision(results: Mapping[str, list[float]]) -> dict[str, Any]:
    """The figures of one level. A laboratory with a lone result is left out, as the standard asks.

    Raises ValueError with the fix.
    """
    kept = {lab: values for lab, values in results.items() if len(values) > 1}
    if (labs := len(kept)) < 2:
        raise ValueError("it needs two laboratories or more with two results or more each")
    counts = np.array([len(values) for values in kept.values()])
    means = np.array([np.mean(values) for values in kept.values()])
    mean = counts @ means / counts.sum()
    within = (counts - 1) @ [np.var(v, ddof=1) for v in kept.values()] / (counts - 1).sum()
    of_means = counts @ (means - mean) ** 2 / (labs - 1)
    typical_count = (counts.sum() - counts @ counts / counts.sum()) / (labs - 1)
    between = max(0.0, (of_means - within) / typical_count)
    return {
        "labs": labs,
        "lone_results": [lab for lab in results if lab not in kept],
        "mean": mean,
        "s_r": math.sqrt(within),
        "s_L": math.sqrt(between),
        "s_R": math.sqrt(within + between),
        "tests": _tests(kept),
    }


def expanded_uncertainty(
    level: Mapping[str, Any], transects: int, instruments: int, u_bias: float
) -> float:
    """U = 2 √(s_r²/(n p) + s_L²/p + u_bias²), relative, for n transects by p instruments."""
    variance = level["s_r"] ** 2 / (transects * instruments) + level["s_L"] ** 2 / instruments
    return 2 * math.sqrt(variance / level["mean"] ** 2 + u_bias**2) if level["mean"] else math.nan
