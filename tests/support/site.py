"""A real daemon with its sensor, its broker and its box. 1 m gives 1 m³/s, so m³ equal seconds."""

from contextlib import closing, contextmanager

import pytest

from stillwell.journal.reader import JournalReader
from support.box import Box
from support.commands import command_json, exported
from support.live import POWER, WELL, bus_table, next_flow, publisher
from support.stations import wait_until, write_station

POINT = '[flow.q]\nupstream = "well"\nspill_min_duration = 0.3\n' + POWER
RESTATED = ("spill", "daily", "alarm")


class Site:
    def __init__(self, folder, wire, broker, subscriber):
        self.box = Box(folder)
        self.device = wire.devices[1]
        self.subscriber = subscriber
        parts = (bus_table("b", wire), WELL, POINT, publisher(broker))
        self.station = write_station(
            folder, *parts, station='interval = "100 ms"\nstatus_interval = 1'
        )
        self.state = folder / "state"
        self.daemon = None

    def change(self, old, new):
        text = self.station.read_text()
        assert old in text
        self.station.write_text(text.replace(old, new))

    def add(self, after, line):
        self.change(f"{after}\n", f"{after}\n{line}\n")

    @contextmanager
    def running(self, **options):
        with self.box.run(self.station, **options) as self.daemon:
            seen = len(self.subscriber.messages)
            wait_until(
                lambda: any(m.topic.endswith("flow/q") for m in self.subscriber.messages[seen:])
            )
            yield self.daemon
        # Nothing of this run may be taken for the next one's.
        wait_until(
            lambda: self.messages("status")[-1:] and not self.messages("status")[-1]["online"]
        )

    def reload(self):
        self.daemon.reload()

    def flow(self, condition=lambda record: record["flow"] is not None):
        return next_flow(self.subscriber, "q", condition)

    def measure(self, readings):
        first = self.flow(lambda record: True)["id"]
        return self.flow(lambda record: record["id"] >= first + readings)

    def set_level(self, level):
        self.device.level = lambda: level
        self.flow(lambda record: record["head"] == pytest.approx(level))

    def messages(self, topic):
        """Without the events that a new connection states again."""
        found = []
        for message in list(self.subscriber.messages):
            if message.topic == f"stillwell/test/{topic}" and message.payload:
                content = message.json
                if not (message.topic.split("/")[2] in RESTATED and content in found):
                    found.append(content)
        return found

    def status(self, condition=lambda status: True):
        """The next one that meets the condition, and was made after this call."""
        seen = len(self.messages("status")) + 1

        def found():
            later = self.messages("status")[seen:]
            return next((own for own in later if own["online"] and condition(own)), None)

        return wait_until(found)

    def report(self, *options):
        return command_json("report", self.station, *options)["points"]["q"]

    def exported(self, *options):
        return exported(self.station, *options)

    def agreed_report(self):
        """The report, once it has been seen to agree with a recomputation and with each `daily`."""
        report = self.report()
        again = self.report("--recompute")
        for key in ("volume", "low", "high", "spill_seconds", "spill_count"):
            assert again[key] == pytest.approx(report[key], abs=2e-3)
        days = {day["date"]: day for day in report["days"]}
        for date, daily in {own["date"]: own for own in self.messages("daily/q")}.items():
            for key in ("volume", "spill_seconds", "spill_day"):
                assert daily[key] == pytest.approx(days.get(date, {}).get(key), abs=2e-3)
        return report

    def time_measured(self):
        """By the monotonic clock. Each setting of the wall clock is sampled a little off."""
        with closing(JournalReader(self.state)) as reader:
            clocks = [clock for batch in reader.batches(0) for clock in batch.flows["clock"]]
        return clocks[-1] - clocks[0]
