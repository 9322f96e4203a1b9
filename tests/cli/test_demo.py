import json
import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.request import urlopen

import pytest

from stillwell.cli.demo import demo
from stillwell.demo.running import format_row
from stillwell.errors import InputError
from support.stations import wait_until


@contextmanager
def running_demo(folder, *options):
    with subprocess.Popen(
        [sys.executable, "-m", "stillwell", "demo", *options],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env={**os.environ, "TMPDIR": str(folder)},
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def finish(process, folder, exit_code):
    output, errors = process.communicate(timeout=200)
    assert process.returncode == exit_code, errors
    assert "Traceback" not in errors
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)
    assert list(folder.iterdir()) == []
    return output, errors


def test_ten_seconds_show_a_spill_beside_the_truth(tmp_path):
    with running_demo(tmp_path, "--duration", "10") as process:
        output, _ = finish(process, tmp_path, 0)
    assert "dry" in output
    last_spill = [line for line in output.splitlines() if "free" in line][-1]
    level, flow, low, high, true_flow, volume, true_volume = map(
        float, re.findall(r"\d+\.\d+", last_spill)
    )
    assert level > 2.10
    assert 0 < low < flow < high
    assert low <= true_flow <= high
    assert volume == pytest.approx(true_volume, rel=0.3)


@pytest.mark.parametrize(
    ("send", "stop"), [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM)], ids=["^C", "TERM"]
)
def test_a_signal_ends_everything(tmp_path, send, stop):
    with running_demo(tmp_path) as process:
        assert "flow" in process.stdout.readline()
        send(process.pid, stop)
        finish(process, tmp_path, 0)


def test_the_page_shows_both_pumps_running_in_the_storm(tmp_path):
    with running_demo(tmp_path) as process:
        page = next(line.split()[1] for line in process.stderr if line.startswith("  page"))
        assert "flow" in process.stdout.readline()

        def pumps_running():
            with urlopen(f"{page}status.json") as answer:
                return json.load(answer)["wells"]["station"]["pumps_running"]

        wait_until(lambda: pumps_running() == 2)
        process.terminate()
        finish(process, tmp_path, 0)


def test_ctrl_c_while_the_daemon_starts(tmp_path):
    with running_demo(tmp_path) as process:
        assert "storm" in process.stderr.readline()
        os.killpg(process.pid, signal.SIGINT)
        finish(process, tmp_path, 0)


@pytest.mark.skipif(sys.platform != "linux", reason="finds the daemon through /proc")
def test_a_dead_daemon_is_reported_with_its_log(tmp_path):
    with running_demo(tmp_path) as process:
        assert "flow" in process.stdout.readline()
        [daemon] = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
        os.kill(int(daemon), signal.SIGKILL)
        _, errors = finish(process, tmp_path, 1)
    assert "the daemon stopped unexpectedly (exit code -9). Its log:" in errors


def test_a_missing_broker_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "amqtt", None)
    with pytest.raises(InputError, match=r"pip install '\.\[demo\]'"):
        demo(1)


@pytest.mark.parametrize("duration", [0, -1, float("nan")])
def test_a_duration_must_be_positive(duration):
    with pytest.raises(InputError, match="--duration"):
        demo(duration)


def test_an_unknown_flow_shows_as_dashes_never_as_zero():
    record = dict.fromkeys(["flow", "low", "high", "regime"])
    record |= {"time": "2026-01-02T03:04:05.000Z", "volume": 1.5, "flags": ["no-reply"]}
    assert " ".join(format_row(record, None, None).split()) == (
        "03:04:05 - - - - 1.500 - - (no-reply)"
    )
