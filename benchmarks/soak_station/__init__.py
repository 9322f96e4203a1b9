"""A whole station through faults, clock steps, reloads and kills: all kept, all views agreeing.

STILLWELL_SOAK_SECONDS and STILLWELL_SOAK_SEED set its length and its trouble. With much less than
the default length, some kinds of trouble and of event may never come, and a check says so.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.soak_station import growth, losses, views
from benchmarks.soak_station.trial import run_trial

_COMPLAINTS_SHOWN = 5
CHECKS = (*losses.CHECKS, *views.CHECKS, *growth.CHECKS)


def judge(evidence):
    """Prints each check's result, and returns how many failed."""
    failed = 0
    for check in CHECKS:
        complaints = []
        summary = check(evidence, complaints.append)
        failed += bool(complaints)
        print(f"  {'FAILED' if complaints else 'ok':6} {check.__name__}: {summary}")
        for complaint in complaints[:_COMPLAINTS_SHOWN]:
            print(f"           {complaint}")
        if len(complaints) > _COMPLAINTS_SHOWN:
            print(f"           and {len(complaints) - _COMPLAINTS_SHOWN} more")
    return failed


def _keep(folder):
    kept = Path(tempfile.mkdtemp(prefix="soak-", dir=folder.parent))
    for path in folder.iterdir():
        shutil.move(path, kept)
    print(f"The log, the journal and the list of acts are kept in {kept}", file=sys.stderr)


def run(folder):
    seconds = float(os.environ.get("STILLWELL_SOAK_SECONDS", "300"))
    seed = int(os.environ.get("STILLWELL_SOAK_SEED", "1"))
    print(f"  seed {seed}, {seconds:.0f} s of trouble", flush=True)
    try:
        failed = judge(run_trial(folder, seed, seconds))
        assert not failed, f"{failed} checks failed, with seed {seed}"
    except BaseException:
        _keep(folder)
        raise
