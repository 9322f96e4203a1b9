"""Builds the two-level table of a law: a grid whose cells split where the law bends."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from stillwell.hydraulics.law import Law
from stillwell.kernel.flows import LEVEL_PAIR
from stillwell.kernel.layouts import (
    CELL,
    CORNER,
    GRID_SIZE,
    HEAD_FLAGS,
    UNCERTAINTY_FIELDS,
)
from stillwell.kernel.loader import ready_kernel
from stillwell.record import FLOW, Floats, Records
from stillwell.tables.one_level import ACCURATE_FROM
from stillwell.tables.sampling import labels_differ, sample, uncertainties, uncertainty_differs
from stillwell.tables.table import Table, pack

Integers = NDArray[np.int64]

# Under a third of the promised 0.5 %, which holds for levels this far apart.
TOLERANCE = 0.0015
ACCURATE_FALL = 0.02
# How often a cell may be halved: for its flow, for a rough flow, and to place a label's edge.
DEEPEST = 10
DEEPEST_ROUGH = 4
DEEPEST_LABEL = 3

# Points lie on a lattice, and are known by the key x × _STRIDE + y, which needs 64 bits.
_LATTICE = GRID_SIZE << (DEEPEST + 2)
_STRIDE = 2 * _LATTICE
# Among a cell's 3 × 3 points: its corners, its centre, and the middle of each side with the way
# out through it.
_CORNERS = np.array([0, 2, 6, 8])
_CENTRE = 4
_LOW_X = 1
_HIGH_X = 7
_LOW_Y = 3
_HIGH_Y = 5
_SIDES = {_LOW_X: -_STRIDE, _HIGH_X: _STRIDE, _LOW_Y: -1, _HIGH_Y: 1}


def _weights(parts: int) -> Floats:
    """Bilinear weights of a cell's corners, at the points that cut its sides into `parts`."""
    along = np.linspace(0, 1, parts + 1)
    return np.kron(*[np.column_stack([1 - along, along])] * 2)


def _levels(law: Law, keys: Integers) -> tuple[Floats, Floats]:
    """Head and tail at lattice points, kept just inside the edges on which nothing flows."""
    x = keys // _STRIDE / _LATTICE
    y = keys % _STRIDE / _LATTICE
    head = law.first_head + np.maximum((law.last_head - law.first_head) * x**2, 1e-4)
    return head, head - (head - law.lowest_tail) * np.maximum(y, 1e-4) ** 2


def _probe(law: Law, keys: Integers) -> Records:
    """Samples of the law, with the flow as its ratio to the free flow."""
    distinct, places = np.unique(keys, return_inverse=True)
    head, tail = _levels(law, distinct)
    samples = sample(law, head, tail)
    heads, head_places = np.unique(head, return_inverse=True)
    free_flow = law.evaluate(heads).flow[head_places]
    samples["flow"] /= np.where(free_flow > 0, free_flow, np.inf)
    samples["flow"][distinct % _STRIDE == 0] = 0.0
    samples["flags"] &= ~HEAD_FLAGS
    return samples[places.reshape(keys.shape)]


def _examine(
    law: Law, origins: Integers, size: int, depth: int
) -> tuple[Integers, Records, NDArray[np.bool_]]:
    """Each cell's 3 × 3 keys and samples, and whether it must split."""
    # Large cells are probed closely, since a narrow bridge can pass between a few points.
    parts = 8 if depth < 2 else 4
    steps = np.arange(parts + 1, dtype=np.int64)
    keys = origins[:, None] + (steps[:, None] * _STRIDE + steps).ravel() * (size // parts)
    nine = (steps[:: parts // 2, None] * (parts + 1) + steps[:: parts // 2]).ravel()
    probes = _probe(law, keys)
    samples = probes[:, nine]
    ratio = probes["flow"]
    gap = np.abs(samples["flow"][:, _CORNERS] @ _weights(parts).T - ratio)
    head, tail = _levels(law, keys)
    # With room to spare, since a cell's sides follow those of its coarser neighbours.
    promised = (head - tail > ACCURATE_FALL / 3) & (head > law.first_head + ACCURATE_FROM / 2)
    split = (gap > TOLERANCE * ratio).any(axis=1) & promised.any(axis=1) & (depth < DEEPEST)
    if depth < DEEPEST_ROUGH:
        split |= (gap > 10 * TOLERANCE * ratio + TOLERANCE).any(axis=1)
    if depth < DEEPEST_LABEL:
        spread = uncertainties(samples)
        split |= labels_differ(probes)
        split |= uncertainty_differs(spread[:, _CENTRE], spread[:, _CORNERS].mean(axis=1), 0.03)
    return keys[:, nine], samples, split


def _join_sides(values: Floats, origins: Integers, size: int) -> None:
    """Put the middle of a side on the straight line where the neighbour stays whole: no cracks."""
    straight = _weights(2) @ values[:, _CORNERS]
    x = origins // _STRIDE
    y = origins % _STRIDE
    on_edge = {
        _LOW_X: x == 0,
        _HIGH_X: x + size == _LATTICE,
        _LOW_Y: y == 0,
        _HIGH_Y: y + size == _LATTICE,
    }
    for middle, direction in _SIDES.items():
        hanging = ~(on_edge[middle] | np.isin(origins + direction * size, origins))
        values[hanging, middle] = straight[hanging, middle]


def build_cells(law: Law, progress: Callable[[float], None]) -> tuple[Records, Records]:
    """The cells and corners of layouts.py."""
    size = _LATTICE // GRID_SIZE
    steps = np.arange(GRID_SIZE, dtype=np.int64) * size
    origins = (steps[:, None] * _STRIDE + steps).ravel()
    inherited: Floats | None = None
    generations = []
    corner_keys = []
    corner_values = []
    count = 0
    progress(0.0)
    for depth in range(DEEPEST + 1):
        keys, samples, split = _examine(law, origins, size, depth)
        values = np.dstack([samples["flow"], uncertainties(samples)])
        if inherited is not None:
            values[:, _CORNERS] = inherited
        cells = np.zeros(len(origins), CELL)
        cells["flags"] = samples["flags"][:, _CENTRE]
        cells["regime"] = samples["regime"][:, _CENTRE]
        count += len(cells)
        cells["child"][split] = count + 4 * np.arange(np.count_nonzero(split))
        generations.append(cells)
        corner_keys.append(keys[:, _CORNERS])
        corner_values.append(values[:, _CORNERS])
        progress((depth + 1) / (DEEPEST + 1))
        if not split.any():
            break
        values = values[split]
        _join_sides(values, origins[split], size)
        quarters = _CORNERS // 2
        inherited = values[:, quarters[:, None] + quarters].reshape(-1, 4, values.shape[-1])
        origins = keys[split][:, quarters].ravel()
        size = size // 2

    progress(1.0)
    cells = np.concatenate(generations)
    _, first, places = np.unique(
        np.concatenate(corner_keys), return_index=True, return_inverse=True
    )
    cells["corners"] = places.reshape(-1, 4)
    columns = np.concatenate(corner_values).reshape(-1, 1 + len(UNCERTAINTY_FIELDS))[first]
    return cells, np.ascontiguousarray(columns, np.float32).view(CORNER).ravel()


def worst_error(law: Law, table: Table) -> float:
    """The greatest relative gap between table and law, at levels not used to build it."""
    x, y = np.random.default_rng(0).random((2, 2000))
    head = law.first_head + (law.last_head - law.first_head) * x**3
    tail = head - (head - law.lowest_tail) * y**2
    promised = (head - tail > ACCURATE_FALL) & (head > law.first_head + ACCURATE_FROM)
    pairs = np.zeros(np.count_nonzero(promised), LEVEL_PAIR)
    pairs["head"] = head[promised]
    pairs["tail"] = tail[promised]
    flows = np.zeros(len(pairs), FLOW)
    ready_kernel().call("rate_pairs", pairs, True, *pack([table]), flows)
    exact = law.evaluate(pairs["head"], pairs["tail"]).flow
    return float(
        np.max(np.abs(flows["flow"] - exact) / np.where(exact > 0, exact, np.inf), initial=0)
    )
