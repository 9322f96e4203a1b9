"""Checks that the daemon stays as it was. Each complains of what is wrong, and sums itself up."""

import numpy as np

# MiB, threads and descriptors. A link and its reader of the journal hold up to five descriptors.
_ROOM = np.array([2.0, 0, 5])


def nothing_grows(evidence, complain):
    """Over the last stretch, in thirds. The first allows for what is loaded late."""
    steady = [
        own[1:]
        for own in evidence.usage
        if evidence.steady_from < own.clock < evidence.unplugged_at
    ]
    _, early, late = (np.median(third, axis=0) for third in np.array_split(steady, 3))
    if (late > early + _ROOM).any():
        complain("the last third is above the second")
    words = "{:.1f} MiB, {:.0f} threads, {:.0f} descriptors"
    memory = [own.mebibytes for own in evidence.usage]
    return f"{words.format(*early)}; then {words.format(*late)}; {max(memory):.1f} MiB at most"


def the_log_has_no_surprise(evidence, complain):
    lines = evidence.log.splitlines()
    for line in lines:
        is_error = " ERROR " in line and "is not reloaded" not in line
        if is_error or "Traceback" in line or "Warning: " in line:
            complain(line)
    return f"{len(lines):,} lines"


CHECKS = (nothing_grows, the_log_has_no_surprise)
