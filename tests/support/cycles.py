"""Cycles for tests of the journal and the publishers."""

import numpy as np

from stillwell.journal.batch import Context
from stillwell.record import FLOW, LEVEL, Channels, Cycle

CHANNELS = Channels(("well", "river"), ("overflow",))
BOOT = "a" * 36
CONTEXT = Context(CHANNELS, BOOT)


def make_cycle(step, channels=CHANNELS):
    """Seeded by `step`, which is also its time in seconds and its volume."""
    random = np.random.default_rng(step)
    levels = np.zeros(len(channels.sensors), LEVEL)
    flows = np.zeros(len(channels.points), FLOW)
    for records in (levels, flows):
        for name in records.dtype.names:
            if records.dtype[name].kind == "f":
                records[name] = random.random(len(records))
        records["channel"] = np.arange(len(records))
        records["time"] = records["clock"] = step
    flows["volume"] = step
    return Cycle(channels, levels, flows)
