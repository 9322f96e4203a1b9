"""Checks that the daemon stays as it was. Each complains of what is wrong, and sums itself up."""

from statistics import median

_ROOM_IN_MEBIBYTES = 2.0


def nothing_grows(evidence, complain):
    """Over the last stretch, in thirds. The first allows for what is loaded late."""
    steady = [
        own for own in evidence.usage if evidence.steady_from < own.clock < evidence.unplugged_at
    ]
    third = len(steady) // 3
    before = steady[: 2 * third]
    late = steady[2 * third :]
    early_memory = median(own.mebibytes for own in before[third:])
    late_memory = median(own.mebibytes for own in late)
    if late_memory > early_memory + _ROOM_IN_MEBIBYTES:
        complain("the memory grows")
    # Each fault closes some for a while, so only the most that were open says anything.
    threads = max(own.threads for own in before)
    descriptors = max(own.descriptors for own in before)
    if median(own.threads for own in late) > median(own.threads for own in before):
        complain("the threads grow")
    if median(own.descriptors for own in late) > descriptors:
        complain("the descriptors grow")
    peak = max(own.mebibytes for own in evidence.usage)
    return (
        f"{early_memory:.1f} MiB, then {late_memory:.1f}, with a peak of {peak:.1f} in the run; "
        f"up to {threads} threads and {descriptors} descriptors"
    )


def the_log_has_no_surprise(evidence, complain):
    lines = evidence.log.splitlines()
    for line in lines:
        is_error = " ERROR " in line and "is not reloaded" not in line
        if is_error or "Traceback" in line or "Warning: " in line:
            complain(line)
    return f"{len(lines):,} lines"


CHECKS = (nothing_grows, the_log_has_no_surprise)
