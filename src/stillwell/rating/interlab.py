"""Repeatability and reproducibility by ISO 5725-2, with its tests for outliers."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import fdtri, stdtrit

from stillwell.errors import InputError
from stillwell.files.column_contents import holds_units
from stillwell.files.columns import Column, plain
from stillwell.files.numbers import split_unit
from stillwell.files.options import TableOptions, Wanted
from stillwell.files.small_table import SmallTable
from stillwell.files.unit_names import stated_unit
from stillwell.files.vocabulary import FLOW_NAMES
from stillwell.record import Floats

Results = dict[str, list[float]]  # by laboratory

# Past the first a result is a straggler; past the second, an outlier.
SIGNIFICANCE = (0.05, 0.01)
MOST_RESULTS = 100_000
_LAB = Wanted("lab", aliases=("laboratory", "instrument", "team", "participant", "labo"))
_LEVEL = Wanted("level", aliases=("niveau", "site"))
_VALUE = Wanted("value", ("flow",), aliases=("result", *FLOW_NAMES, "valeur"))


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
    rising = limits[1] > limits[0]
    passed = sum(abs(value) > limit if rising else value < limit for limit in limits)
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


def _result_columns(table: SmallTable) -> list[Column]:
    """One for all the results, or one for each repeat."""
    if column := table.find(_VALUE):
        return [column]
    words = "|".join(map(plain, ("transect", _VALUE.name, *_VALUE.aliases)))
    repeats = [c for c in table.unused() if re.fullmatch(rf"({words})\d+", plain(c.name))]
    if repeats:
        return [table.take(column, _VALUE.name) for column in repeats]
    if column := table.infer(_VALUE, by_unit=True):
        return [column]
    # "Transect" most often numbers the results, and holds them only if they are no count.
    lone = [column for column in table.unused() if plain(column.name) == "transect"]
    if lone and not all(cell.isdigit() for cell in table.cells(lone[0]) if cell):
        return [table.take(lone[0], _VALUE.name)]
    return [table.require(_VALUE)]


def _in_one_unit(table: SmallTable, columns: list[Column]) -> Floats:
    """[row, column], in the first unit that the file names, whatever it measures."""
    written = [table.options.units.get(_VALUE.name), *(column.unit for column in columns)]
    written += [split_unit(cell)[1] for column in columns for cell in table.cells(column)]
    for column in table.columns:
        written += table.cells(column) if holds_units(table.rows, column) else []
    units = {text: stated_unit(text) for text in written if text}
    wanted = Wanted(_VALUE.name, unit=next(iter(units), None))
    size = 1.0
    first = next(iter(units.values()), None)
    if first and all(unit and unit.dimension == first.dimension for unit in units.values()):
        wanted = Wanted(_VALUE.name, (first.dimension,), wanted.unit)
        size = first.factor
    return np.array([table.values(column, wanted) for column in columns]).T / size


def read_results(path: Path, options: TableOptions | None = None) -> dict[str, Results]:
    """By level, then laboratory, in the file's own unit."""
    table = SmallTable(path, options, MOST_RESULTS)
    labs = table.cells(table.require(_LAB))
    names = table.cells(column) if (column := table.find(_LEVEL)) else [""] * len(labs)
    values = _in_one_unit(table, _result_columns(table))
    table.finish()
    levels: dict[str, Results] = {}
    for row, found in enumerate(values):
        if len(found := found[np.isfinite(found)]):
            if not labs[row]:
                raise InputError(f"{path}: line {table.rows.lines[row]}: name its laboratory")
            levels.setdefault(names[row], {}).setdefault(labs[row], []).extend(found.tolist())
    if not levels:
        raise InputError(f"{path}: it holds no result; check that it is the right file")
    return levels
