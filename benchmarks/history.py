"""Fills a journal with past cycles, as the daemon would have, but without waiting."""

import time
from contextlib import closing
from unittest.mock import patch

import numpy as np

from stillwell.computer.plan import build_computer
from stillwell.daemon.recorder import Recorder
from stillwell.formats.precision import rounded
from stillwell.journal.batch import Batch, Context, pack
from stillwell.journal.segments import Segments
from stillwell.journal.writer import Journal
from stillwell.kernel.loader import best_kernel
from stillwell.record import LEVEL, TIME_PLACES, VOLUME_PLACES
from stillwell.station.reader import read_station_file
from stillwell.tables.prepare import prepare_tables

BOOT = "an earlier boot"
BLOCK_CYCLES = 600
FILE_SIZE = 2**20


def run_recorder(station, start, elapsed, owed_to):
    """It records the clock and the settings, and adds up the samples that it finds."""
    with (
        patch("time.time", lambda: start + elapsed),
        patch("time.monotonic", lambda: elapsed),
        closing(Journal(station.settings.state_folder, station.journal, BOOT)) as journal,
    ):
        for name in owed_to:
            journal.cursor(name)
        recorder = Recorder(station, journal, best_kernel(), lambda *_: None)
        recorder.load(prepare_tables(recorder.table_requests))
        recorder.finish(1.0)
        return Context(station.channels, BOOT, next(iter(journal.timeline.settings)), start)


def drawn_batches(station, context, cycles, step):
    """Every point always flows. Readings have 2 mm of noise, and times 2 ms of jitter."""
    random = np.random.default_rng(0)
    computer = build_computer(station, best_kernel(), prepare_tables)
    sensors = len(station.sensors)
    points = len(station.points)
    volumes = np.zeros(points)
    for first in range(1, cycles + 1, BLOCK_CYCLES):
        count = min(BLOCK_CYCLES, cycles + 1 - first)
        ids = first + np.arange(count)[:, None]
        levels = np.zeros((count, sensors), LEVEL)
        levels["id"] = ids
        levels["channel"] = np.arange(sensors)
        levels["step"] = step
        levels["clock"] = rounded(step * ids + random.normal(0, 0.002, levels.shape), TIME_PLACES)
        levels["time"] = rounded(levels["clock"] + context.offset, TIME_PLACES)
        wave = 0.5 + 0.3 * np.sin(levels["clock"] / 9000)
        levels["given"] = random.normal(wave, 0.002).astype(np.float32)
        levels["given_unit"] = b"m"
        levels["raw"] = levels["given"]
        levels = levels.ravel()
        computer.make_levels(levels, as_published=True)
        edges = np.arange(count + 1)
        flows = computer.make_flows(levels, sensors * edges[1:], as_published=True)
        totals = volumes + step * np.cumsum(flows["flow"].reshape(count, points), axis=0)
        volumes = totals[-1]
        flows["volume"] = rounded(totals.ravel(), VOLUME_PLACES)
        flows["id"] = np.repeat(ids, points)
        yield Batch(context, first, levels, flows, sensors * edges, points * edges)


def fill_journal(path, cycles, step, owed_to=()):
    station = read_station_file(path)
    start = round(time.time() - 60 - cycles * step)
    context = run_recorder(station, start, 0.0, owed_to)
    segments = Segments(station.settings.state_folder)
    for batch in drawn_batches(station, context, cycles, step):
        segments.append(pack(batch), FILE_SIZE)
    run_recorder(station, start, cycles * step + 1.0, owed_to)


def stored_bytes(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
