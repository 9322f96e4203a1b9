"""Runs the benchmarks named on the command line, or all but the soaks."""

import importlib
import os
import platform
import sys
import tempfile
from pathlib import Path

NAMES = (
    "kernel",
    "daemon",
    "memory",
    "scaling",
    "backlog",
    "link",
    "outputs",
    "page",
    "year",
    "convert",
    "fit",
    "wells",
    "reaches",
)
SOAKS = ("soak", "soak_station")

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.append(str(Path(__file__).parents[1] / "tests"))

chosen = sys.argv[1:] or NAMES
if unknown := set(chosen) - {*NAMES, *SOAKS}:
    sys.exit(f"there is no benchmark {unknown.pop()}; choose from {', '.join(NAMES + SOAKS)}")
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
for name in chosen:
    module = importlib.import_module(f"benchmarks.{name}")
    print(f"\n{name}: {module.__doc__.splitlines()[0]}", flush=True)
    # Not in /tmp, which may be in memory: a flush must cost what it does on a disk.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
        module.run(Path(folder))
