"""The two forms of the kernel, and what a bad cache costs."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from stillwell.cache import cache_folder, read_entry
from stillwell.computer.plan import build_computer
from stillwell.kernel import levels as levels_module
from stillwell.kernel import loader as kernel_loader
from stillwell.kernel import look_up
from stillwell.record import FLOW, LEVEL, Cycle
from stillwell.station.reader import read_station_file
from stillwell.tables.prepare import prepare_tables
from stillwell.totals.rules import rules_of
from stillwell.totals.state import TotalsState
from stillwell.totals.station import StationTotals
from support.stations import OVERFLOW, offline_station
from support.tables import at_level_for

pytestmark = pytest.mark.compiled

CHECKS = (
    'spike = "0.2 m"\nsmoothing = "median"\nplausible = [-2, 2]\nstuck_after = 600\nspan = 0.78'
)


def everything(kernel, station):
    """Hours of a spill that drowns, with spikes and gaps, through every entry point."""
    random, seconds = np.random.default_rng(5), 1.8e9 + 10.0 * np.arange(1500)
    levels = np.zeros((len(seconds), 2), LEVEL)
    levels["time"] = levels["clock"] = seconds[:, None]
    levels["channel"] = [0, 1]
    levels["step"] = 10
    levels["raw"] = 0.2 + 0.6 * np.sin(seconds[:, None] / [700, 1100])
    levels["raw"] += random.choice([0, 0.003, 0.5, np.nan], levels.shape, p=[0.5, 0.44, 0.03, 0.03])
    levels = levels.ravel()
    computer = build_computer(station, kernel, prepare_tables)
    computer.make_levels(levels)
    flows = computer.make_flows(levels, 2 * np.arange(1, len(seconds) + 1))
    books = StationTotals(TotalsState(), rules_of(station), 0.0, kernel)
    books.add(Cycle(station.channels, levels, flows))
    gauge = at_level_for(station.points["spill"].ratings[0].law, two_levels=True)
    pairs, rated = gauge.level_pairs(flows["head"], flows["tail"]), [flows.copy(), flows.copy()]
    for with_tail in (False, True):
        kernel.call("rate_pairs", pairs, with_tail, *gauge._packed, rated[with_tail])
    return [levels, flows, *rated], [*books.output.hours, *books.output.ended]


def test_compiled_and_interpreted_give_the_same_results(kernel, tmp_path):
    station = read_station_file(
        offline_station(tmp_path, OVERFLOW + "max_head = 0.7", sensor=CHECKS, downstream=True)
    )
    arrays, figures = everything(kernel_loader.interpreted_kernel(), station)
    assert len(set(arrays[1]["regime"])) >= 5
    assert len(figures) > 6
    assert kernel.mode == "compiled"
    compiled_arrays, compiled_figures = everything(kernel, station)
    assert compiled_figures == figures
    for own, expected in zip(compiled_arrays, arrays, strict=True):
        for name in own.dtype.names:
            np.testing.assert_array_equal(own[name], expected[name], name)


def mode_in_new_process(cache, function="best_kernel", hide=(), **environment):
    script = (
        f"import sys; sys.modules.update(dict.fromkeys({hide!r}))\n"
        f"from stillwell.kernel.loader import {function}\n"
        f"print({function}().mode, sys.modules.get('numba') is not None)"
    )
    environment = {**os.environ, "STILLWELL_CACHE_DIR": str(cache), **environment}
    command = [sys.executable, "-c", script]
    return subprocess.run(command, env=environment, capture_output=True, check=True).stdout.split()


def test_a_truncated_library_is_never_loaded(tmp_path):
    name = kernel_loader.library_name()
    (tmp_path / name).write_bytes((cache_folder() / name).read_bytes()[:20_000])
    assert mode_in_new_process(tmp_path, "ready_kernel") == [b"interpreted", b"False"]


def test_a_library_from_other_source_is_passed_over(tmp_path, monkeypatch):
    assert kernel_loader.stored_kernel()
    edited = shutil.copy(look_up.__file__, tmp_path)
    with open(edited, "a") as source:  # noqa: PTH123
        source.write("HOUR = 3601.0\n")
    monkeypatch.setattr(look_up, "__file__", edited)
    monkeypatch.setattr(kernel_loader, "library_name", kernel_loader.library_name.__wrapped__)
    assert kernel_loader.stored_kernel() is None


def test_an_unwritable_cache_still_gives_a_compiled_kernel(tmp_path, monkeypatch):
    # What the compiler gave for this run stands in for it, and spares half a minute.
    built = read_entry(kernel_loader.library_name())
    monkeypatch.setattr(kernel_loader, "call_in_child", lambda *_: built)
    (tmp_path / "file").touch()
    monkeypatch.setenv("STILLWELL_CACHE_DIR", str(tmp_path / "file/cache"))
    assert kernel_loader.best_kernel().mode == "compiled"


def test_a_library_built_with_another_constant_is_passed_over(monkeypatch):
    name = kernel_loader.library_name()
    monkeypatch.setattr(levels_module, "LONGEST_WINDOW", 99)
    assert kernel_loader.library_name.__wrapped__() != name


def test_a_package_ships_its_kernel_and_needs_no_cache(tmp_path, monkeypatch):
    shutil.copy(cache_folder() / kernel_loader.library_name(), tmp_path)
    monkeypatch.setattr(kernel_loader, "_SHIPPED", tmp_path)
    monkeypatch.setenv("STILLWELL_CACHE_DIR", str(tmp_path / "empty"))
    assert kernel_loader.ready_kernel().mode == "compiled"


@pytest.mark.needs_root
def test_a_cache_mounted_noexec_still_gives_a_compiled_kernel(tmp_path):
    if os.geteuid() != 0:
        pytest.skip("only root can mount")
    script = 'mount -t tmpfs -o noexec none "$1" && cp "$2" "$1" && exec "$3" -c "$4"'
    library = cache_folder() / kernel_loader.library_name()
    program = "from stillwell.kernel.loader import ready_kernel; print(ready_kernel().mode)"
    command = ["unshare", "-m", "sh", "-c", script, "-", tmp_path, library, sys.executable, program]
    environment = {**os.environ, "STILLWELL_CACHE_DIR": str(tmp_path)}
    assert subprocess.check_output(command, env=environment) == b"compiled\n"


def test_without_numba_it_is_interpreted(tmp_path):
    assert mode_in_new_process(tmp_path, hide=("numba",)) == [b"interpreted", b"False"]


def test_when_compiling_fails_it_is_interpreted_and_never_compiled_in_this_process(tmp_path):
    broken = tmp_path / "packages/numba.py"
    broken.parent.mkdir()
    broken.write_text("raise MemoryError")
    path = os.pathsep.join([str(broken.parent), *sys.path])
    assert mode_in_new_process(tmp_path, PYTHONPATH=path) == [b"interpreted", b"False"]


def test_a_wrong_array_is_refused_before_compiled_code_sees_it(kernel):
    with pytest.raises(TypeError, match="contiguous"):
        kernel.call("make_levels", np.zeros(4, LEVEL)[::2], np.zeros(1), np.zeros(1), False)
    flows = np.ones(4, FLOW)
    flows["flow"] = 1 / 3
    with pytest.raises(ValueError, match="contiguous"):
        kernel.call("round_flows", flows[::2])
    assert set(flows["flow"]) == {1 / 3}
