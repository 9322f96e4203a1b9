"""Drawn spills over a weir, with their true volumes."""

from dataclasses import dataclass

import numpy as np

from support.reports import DAY, report
from support.stations import offline_station

U_RANDOM = 0.002
U_SYSTEMATIC = 0.005
DRY = -0.3
# The head as a share of its peak, from x = 0 to 1.
SHAPES = {
    "triangle": lambda x: 1 - abs(2 * x - 1),
    "quick rise": lambda x: np.minimum(x / 0.25, (1 - x) / 0.75),
    "sine": lambda x: np.sin(np.pi * x),
    "bell": lambda x: np.sin(np.pi * x) ** 2,
    "gamma": lambda x: (x / 0.2 * np.exp(1 - x / 0.2)) ** 1.5,
    "plateau": lambda x: np.minimum(1, 10 * np.minimum(x, 1 - x)),
    "pumped": np.ones_like,
    "two peaks": lambda x: np.sin(np.pi * x) * (0.65 - 0.35 * np.cos(4 * np.pi * x)) / 0.8,
}


@dataclass
class Drawn:
    """Each day that a spill touches: its true volume, its figures, and that spill's shape."""

    truths: np.ndarray
    days: list
    shapes: np.ndarray

    @property
    def holds(self):
        pairs = zip(self.truths, self.days, strict=True)
        return np.array(
            [
                day["low"] <= truth <= (np.inf if day["at_least"] else day["high"])
                for truth, day in pairs
            ]
        )


def drawn_days(folder, seed, step, durations, count, exponent=1.5, u_model=0.05, keys=""):
    """`count` spills with a duration, in seconds, drawn evenly in its logarithm."""
    random = np.random.default_rng(seed)
    days_each = int(np.ceil(durations[1] / DAY)) + 1
    seconds = np.arange(0, days_each * DAY, step, dtype=float)
    levels = []
    truths = []
    shapes = []
    for _ in range(count):
        name = random.choice(list(SHAPES))
        duration = np.exp(random.uniform(*np.log(durations)))
        start = random.uniform(0.1, 0.9) * DAY
        peak = np.exp(random.uniform(*np.log([0.04, 0.6])))

        def head(times, name=name, duration=duration, start=start, peak=peak):
            x = (times - start) / duration
            return np.where((x >= 0) & (x <= 1), peak * SHAPES[name](np.clip(x, 0, 1)), DRY)

        fine = start + duration * (np.arange(4000) + 0.5) / 4000
        flows = head(fine) ** exponent * random.normal(1, u_model)
        truths += list(np.bincount((fine // DAY).astype(int), flows * duration / 4000, days_each))
        shapes += [name] * days_each
        noise = random.normal(0, U_RANDOM, len(seconds))
        levels.append(head(seconds) + random.normal(0, U_SYSTEMATIC) + noise)
    law = f'law = "power"\ncoefficient = 1\nexponent = {exponent}\nu_model = {u_model}\n{keys}'
    levels = np.concatenate(levels)
    point = report(
        offline_station(folder, law), step * np.arange(len(levels)), levels, hourly=False
    )
    touched = np.flatnonzero(np.array(truths) > 0)
    days = point["points"]["spill"]["days"]
    return Drawn(np.array(truths)[touched], [days[at] for at in touched], np.array(shapes)[touched])
