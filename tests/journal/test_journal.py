import os
import random
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from stillwell.errors import InputError
from stillwell.formats.precision import round_flows
from stillwell.journal import batch, frames, tail
from stillwell.journal.batch import Batch, Context
from stillwell.journal.cursor import Ranges
from stillwell.journal.reader import JournalReader, between
from stillwell.record import FLOW, LEVEL, Channels, Cycle, Flag
from support.cycles import BOOT, CHANNELS, CONTEXT, make_cycle
from support.journals import fill, opened, stored


def same_records(one, other):
    return all(
        np.array_equal(one[name], other[name], equal_nan=one[name].dtype.kind == "f")
        for name in one.dtype.names
    )


@pytest.mark.parametrize("points", [0, 1, 100, 1000])
def test_records_come_back_as_they_were_from_the_tail_and_from_a_block(tmp_path, points):
    channels = Channels(("o'; DROP TABLE cycle", "é"), tuple(map(str, range(points))))
    cycle = make_cycle(1, channels)
    cycle.levels["level"] = np.nan, -0.0
    cycle.levels["given_unit"] = b"ma", b""
    cycle.flows["flags"] = Flag.CLOCK_UNSYNCED | Flag.NO_REPLY
    folder = tmp_path / "a ?#% b"
    with opened(folder) as journal:
        assert journal.append(Context(channels, BOOT), cycle) == 1
        from_tail = stored(folder)[1]
    (folder / "tail").unlink()
    for back in (from_tail, stored(folder)[1]):
        assert back.channels == channels
        assert same_records(back.levels, cycle.levels)
        assert same_records(back.flows, cycle.flows)


@given(
    arrays(
        np.float64,
        st.integers(1, 40),
        elements=st.floats() | st.floats(0, 9).map(lambda x: round(x, 5)),
    ),
    st.booleans(),
)
def test_a_block_holds_any_number_exactly(values, rounded):
    flows = np.zeros(len(values), FLOW)
    for name in ("time", "flow", "head", "volume", "u_model"):
        flows[name] = values
    flows["channel"] = np.arange(len(values)) % 3
    flows["id"] = values.view(np.int64)
    if rounded:
        with np.errstate(all="ignore"):
            round_flows(flows)
    whole = Batch.of(CONTEXT, 7, [Cycle(CHANNELS, np.zeros(0, LEVEL), flows)])
    assert same_records(batch.unpack(batch.pack(whole)).flows, flows)


def test_rounding_keeps_seven_digits():
    flows = np.zeros(4, FLOW)
    flows["flow"] = 0.38100000000000006, 1234.56789, 1.23456789e-6, np.nan
    flows["head"] = 0.123456, -0.000001, 2, np.nan
    round_flows(flows)
    assert flows["flow"].tolist()[:3] == [0.381, 1234.568, 1.234568e-6]
    assert list(map(str, flows["head"].tolist())) == ["0.12346", "0.0", "2.0", "nan"]


@given(st.lists(st.binary(max_size=30), min_size=1, max_size=8), st.randoms())
def test_damage_costs_only_the_frame_that_it_hits(payloads, chance):
    parts = [bytearray(frames.framed(frames.Kind.FACT, payload)) for payload in payloads]
    hit = chance.randrange(len(parts))
    parts[hit][chance.randrange(len(parts[hit]))] ^= chance.randrange(1, 256)
    found = [frame.payload for frame in frames.frames_in(b"".join(parts), Path("file"))]
    assert found == payloads[:hit] + payloads[hit + 1 :]


def test_ids_and_volumes_follow_names_through_changes_of_station(tmp_path):
    with opened(tmp_path) as journal:
        journal.append(CONTEXT, make_cycle(7))
        whole = make_cycle(8)
        journal.append(CONTEXT, Cycle(CHANNELS, whole.levels[1:], whole.flows[:0]))
    changed = Channels(("river", "new"), ("well",))
    with opened(tmp_path) as journal:
        assert journal.append(Context(changed, BOOT), cycle := make_cycle(9, changed)) == 3
        assert (cycle.levels["id"].tolist(), cycle.flows["id"].tolist()) == ([3, 1], [1])
    with opened(tmp_path) as journal:
        assert journal.published_volumes() == {"overflow": 7, "well": 9}
        journal.append(CONTEXT, cycle := make_cycle(5))
        assert (cycle.levels["id"].tolist(), cycle.flows["id"].tolist()) == ([2, 4], [2])
        assert cycle.flows["volume"] == 7
    assert stored(tmp_path)[3].channels == changed


WRITER = """
import sys
from pathlib import Path
from support.journals import fill, opened

with opened(Path(sys.argv[1])) as journal:
    journal.cursor("scada")
    while True:
        fill(journal, 1)
        print(journal.last_sequence, flush=True)
"""


def test_a_killed_writer_loses_nothing(tmp_path):
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[1])}
    for lines in (3, 1100, 599, 40):
        command = [sys.executable, "-c", WRITER, tmp_path]
        with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
            confirmed = [int(process.stdout.readline()) for _ in range(lines)]
            process.kill()
            confirmed += map(int, process.stdout.read().split())
        assert set(confirmed) <= stored(tmp_path).keys()
    cycles = stored(tmp_path)
    assert len(cycles) >= 1742
    for sequence, cycle in cycles.items():
        assert sequence == cycle.flows["id"][0] == cycle.flows["volume"][0]
        assert cycle.levels["id"].tolist() == [sequence, sequence]
    with opened(tmp_path) as journal:
        assert all(sequence in journal.cursor("scada").undelivered for sequence in cycles)


def test_a_time_range_is_found_across_files_and_a_clock_step(tmp_path):
    with opened(tmp_path, max_size="2 MB") as journal:
        for step in [*range(2300), *range(990, 1000)]:
            journal.append(CONTEXT, make_cycle(step))
            journal.maintain()
        with closing(JournalReader(tmp_path)) as reader:
            found = [between(own.records, 998, 1002).flows for own in reader.during(998, 1002)]
    assert len(list((tmp_path / "samples").iterdir())) > 2
    assert np.concatenate(found)["time"].tolist() == [998, 999, 1000, 1001, 998, 999]


def test_any_range_of_cycles_is_read_whole_and_once(tmp_path):
    chance = random.Random(2)
    with opened(tmp_path, max_size="2 MB") as journal, closing(journal.reader()) as reader:
        for _ in range(12):
            fill(journal, chance.randrange(300))
            first, last = sorted(chance.randrange(1, journal.last_sequence + 50) for _ in "ab")
            expected = list(range(first, min(last, journal.last_sequence) + 1))
            assert [cycle.flows["id"][0] for _, cycle in reader.cycles(first, last)] == expected
            assert reader.count(first, last) == len(expected)


def test_cursors_are_kept_and_a_new_publisher_starts_with_what_comes_next(tmp_path):
    with opened(tmp_path) as journal:
        old = journal.cursor("old")
        fill(journal, 5)
        old.accept(2, 4)
        assert journal.cursor("added").undelivered.count(5) == 0
    with opened(tmp_path) as journal:
        assert journal.cursor("old").undelivered.pairs[0] == (1, 1)
        assert journal.cursor("old").undelivered.count(5) == 2


@pytest.mark.parametrize(("interval", "expected"), [("1 h", 0), (0, 3)])
def test_with_nothing_flowing_the_tail_is_flushed_only_when_due(
    tmp_path, monkeypatch, interval, expected
):
    flushes = []
    with opened(tmp_path, sync_interval=interval) as journal:
        for step in range(4):
            cycle = make_cycle(step)
            cycle.flows[["flow", "bound"]] = 0
            cycle.flows["volume"] = 1.2345674  # which is published as a little less
            journal.append(CONTEXT, cycle)
            journal.maintain()
            journal.maintain()
            monkeypatch.setattr(tail, "sync_file", flushes.append)
        assert len(flushes) == expected


@given(st.lists(st.tuples(st.integers(1, 40), st.integers(0, 5))))
def test_ranges_agree_with_a_set(removals):
    ranges, expected = Ranges.starting_at(1), set(range(1, 51))
    for first, more in removals:
        ranges = ranges.without(first, first + more)
        expected -= set(range(first, first + more + 1))
    listed = [n for first, last in ranges.pairs for n in range(first, min(last, 50) + 1)]
    assert listed == sorted(expected)
    assert ranges.count(50) == len(expected)


def test_ranges_stay_few_without_losing_a_cycle():
    ranges = Ranges.starting_at(1)
    for even in range(2, 1000, 2):
        ranges = ranges.without(even, even)
    assert len(ranges.pairs) <= 256
    assert all(any(a <= odd <= b for a, b in ranges.pairs) for odd in range(1, 1000, 2))


def test_a_second_daemon_is_refused(tmp_path):
    with opened(tmp_path), pytest.raises(InputError, match="another Stillwell"):
        opened(tmp_path)


def test_an_unusable_folder_is_bad_input(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="state_dir"):
        opened(tmp_path / "file" / "state")


def test_frames_of_a_later_release_are_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(frames, "VERSION", 3)
        with opened(tmp_path) as journal:
            fill(journal, 3)
    with pytest.raises(InputError, match="tail: written by a newer Stillwell"):
        opened(tmp_path)
    (tmp_path / "tail").unlink()
    with pytest.raises(InputError, match=r"samples/\d+: written by a newer Stillwell"):
        stored(tmp_path)
