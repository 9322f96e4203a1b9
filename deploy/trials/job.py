"""A station's main job, and a conversion by three laws, as every trial runs them."""

import csv
import io
import json
import math
import re
import time
from contextlib import contextmanager
from datetime import datetime

import pytest

from deploy.trials.roots import STATION

# For 0.30 m of head on the example's pipe: see docs/simulators.md.
FLOW = 0.0722

_NEXT_FLOW = """
import json, paho.mqtt.subscribe as subscribe
topic = "stillwell/+/flow/overflow"
while (message := subscribe.simple(topic, hostname="127.0.0.1", retained=False)):
    if json.loads(message.payload)["flow"] is not None:
        break
print(message.payload.decode())
"""

_REACH = """
upstream = "up"
downstream = "down"
datum = 0
slope = "0.2 %"
length = "50 m"
strickler = 70
section = { shape = "circular", diameter = "600 mm" }
"""
_THREE_LAWS = f"""
[station]
id = "three-laws"
[sensor.up]
[sensor.down]
[flow.one]
law = "v-notch"
upstream = "up"
datum = 0.1
angle = 90
[flow.two]
law = "two-level"{_REACH}
[flow.routed]
law = "saint-venant"{_REACH}
"""


def eventually(root, script):
    deadline = time.monotonic() + 600
    while not root(f"if {{ {script}; }} >/dev/null 2>&1; then echo yes; fi"):
        assert time.monotonic() < deadline, root(script)
        time.sleep(1)


def start_surroundings(root):
    root.start_broker()
    root.start("stillwell-sim --level 2.4 --noise 0 >/dev/null")


@contextmanager
def daemon(root, program="/usr/lib/stillwell/current"):
    """As the unit starts it, since a root has no systemd running. Gives its process id."""
    root.start(
        "export STATE_DIRECTORY=/var/lib/stillwell CACHE_DIRECTORY=/var/cache/stillwell; "
        "umask 027; setpriv --reuid stillwell --regid stillwell --init-groups "
        f"{program}/bin/stillwell run {STATION} & echo $! >/tmp/pid; wait $!; rm /tmp/pid"
    )
    eventually(root, "test -s /tmp/pid")
    yield int(root("cat /tmp/pid"))
    root("kill $(cat /tmp/pid)")
    eventually(root, "test ! -e /tmp/pid")


def next_flow(root, program="/usr/lib/stillwell/current"):
    """As a subscriber gets it."""
    text = root(f"timeout 900 {program}/bin/python -c '{_NEXT_FLOW}' 2>/dev/null")
    record = json.loads(text)
    assert record["flow"] == pytest.approx(FLOW, abs=1e-4)
    return record


def status(root):
    return json.loads(root(f"stillwell status {STATION} --json || true"))


def resident_mebibytes(root, process):
    return int(re.search(r"VmRSS:\s*(\d+)", root(f"cat /proc/{process}/status"))[1]) / 1024


def check_report(root):
    """The volume must be the known flow over the time that the stored samples span."""
    rows = csv.DictReader(io.StringIO(root(f"stillwell export {STATION} 2>/dev/null")))
    times = [datetime.fromisoformat(row["time"]) for row in rows if row["flow"]]
    seconds = (times[-1] - times[0]).total_seconds()
    report = json.loads(root(f"stillwell report {STATION} --json 2>/dev/null"))
    assert report["points"]["overflow"]["volume"] == pytest.approx(FLOW * seconds, abs=FLOW)


def converted(root):
    """The rows that `convert` gives for a wave, by a one-level law and both two-level laws."""
    lines = ["time,up,down"]
    for step in range(240):
        upstream = 0.3 + 0.08 * math.sin(step / 20)
        downstream = 0.23 + 0.06 * math.sin((step - 3) / 20)
        lines.append(
            f"2026-03-01 00:{step // 12:02}:{step % 12 * 5:02},{upstream:.4f},{downstream:.4f}"
        )
    (root / "/tmp/levels.csv").write_text("\n".join(lines) + "\n")
    (root / "/tmp/laws.toml").write_text(_THREE_LAWS)
    text = root("stillwell convert /tmp/laws.toml /tmp/levels.csv 2>/tmp/errors || cat /tmp/errors")
    rows = list(csv.DictReader(io.StringIO(text)))
    assert len(rows) == 3 * 240, text
    flows = {
        name: [row["flow"] for row in rows if row["point"] == name] for name in ("two", "routed")
    }
    # Otherwise the routing would have fallen back to the steady table throughout.
    assert sum(steady != routed for steady, routed in zip(*flows.values(), strict=True)) > 200
    return rows
