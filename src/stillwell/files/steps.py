"""The step at which a logger was recording, at each of a file's readings."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stillwell.record import Floats

# A step is the logger's own, and not a gap, if most of this many in a row are as long.
_WINDOW = 5
# How many readings before and after a run decide its steps.
REACH = 2 * _WINDOW
# A longer step is believed only if a whole window repeats it, and never beyond a day.
_LONGEST_IRREGULAR = 3600.0 * 1.01
_LONGEST_REGULAR = 25 * 3600.0
_SAME_STEP = 1.1


def usual_step(times: Floats, readings: Floats) -> float:
    """The step that nine in ten do not exceed, so that a slower dry-weather rate counts too."""
    steps = np.diff(times[~np.isnan(readings)])
    return float(np.quantile(steps, 0.9, method="lower")) if len(steps) else 0.0


def _plausible(steps: Floats, declared: float) -> np.ndarray:
    plausible = steps <= max(_LONGEST_IRREGULAR, _SAME_STEP * declared)
    if len(steps) >= _WINDOW and not plausible.all():
        windows = sliding_window_view(steps, _WINDOW)
        longest = windows.max(axis=1)
        is_regular = (longest <= _SAME_STEP * windows.min(axis=1)) & (longest <= _LONGEST_REGULAR)
        plausible |= np.convolve(is_regular, np.ones(_WINDOW)) > 0
    return plausible


def _typical(steps: Floats) -> Floats:
    """For each step, the greatest median of the windows that start, centre or end on it."""
    if len(steps) < _WINDOW:
        return np.full(len(steps), np.quantile(steps, 0.5, method="lower"))
    if steps.max() - steps.min() < 1e-6:
        return steps
    medians = np.sort(sliding_window_view(steps, _WINDOW), axis=1)[:, _WINDOW // 2]
    padded = np.pad(medians, _WINDOW - 1, mode="edge")
    shifts = (0, _WINDOW // 2, _WINDOW - 1)
    return np.maximum.reduce([padded[shift : shift + len(steps)] for shift in shifts])


def local_steps(times: Floats, has_reading: np.ndarray, declared: float) -> Floats:
    """For each row, the step in force at the next reading; `declared` if the rows show none."""
    read_at = times[has_reading]
    steps = np.diff(read_at)
    plausible = _plausible(steps, declared)
    if not plausible.any():
        return np.full(len(times), declared)
    typical = _typical(steps[plausible])
    if len(typical) == len(times) - 1:  # every row has a reading, and there is no gap
        return np.append(typical[0], typical)
    # A row in a gap takes the step of the readings that follow it.
    following = np.searchsorted(read_at[1:][plausible], times)
    return typical[np.minimum(following, len(typical) - 1)]
