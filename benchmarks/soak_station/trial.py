"""Runs the station through its trouble, and gathers the evidence."""

import csv
import json
import time
from contextlib import ExitStack, closing
from datetime import datetime
from zoneinfo import ZoneInfo

from benchmarks.soak_station.evidence import Evidence, Moment, Standstill
from benchmarks.soak_station.onlooker import Onlooker
from benchmarks.soak_station.site import MAX_GAP, POINTS, SUMMARY_PERIOD, ZONE, Site
from benchmarks.soak_station.station import PATIENCE, Station
from benchmarks.soak_station.trouble import Trouble
from stillwell.journal.reader import JournalReader
from support.mosquitto import Mosquitto, Subscriber
from support.relay import Relay
from support.sparkplug import Host
from support.stations import wait_until

MIDNIGHT = datetime(2026, 6, 2, tzinfo=ZoneInfo(ZONE)).timestamp()
DAY = 86400
# Seconds of peace before the wires are unplugged.
_CALM = 10


def _await_delivery(onlooker):
    def is_done():
        time.sleep(0.5)
        status = json.loads(onlooker.get("/now.json"))
        links = status["publishers"].values()
        is_sent = all(link["connected"] and link["backlog"] <= 2 for link in links)
        return is_sent and not status["rebuilding"]

    wait_until(is_done, PATIENCE)


def _standstill(station, onlooker, subscriber, host):
    def statuses():
        messages = list(subscriber.messages)
        return [own.json for own in messages if own.topic == "stillwell/test/status"]

    _await_delivery(onlooker)
    seen = len(statuses())
    seen_by_host = len(host.all_of("status"))
    wait_until(lambda: len(statuses()) > seen + 1, PATIENCE)
    wait_until(lambda: len(host.all_of("status")) > seen_by_host, PATIENCE)
    hours = f"from={MIDNIGHT - 20 * DAY}&to={MIDNIGHT + 2 * DAY}"
    history = {name: onlooker.get(f"/history.csv?point={name}&{hours}") for name in POINTS}
    return Standstill(
        look=onlooker.look(),
        command=station.ask("status", statuses=(0, 1)),
        published=statuses()[-1],
        sparkplug=json.loads(host.current["status"]),
        history={name: list(csv.DictReader(text.splitlines())) for name, text in history.items()},
        report=station.ask("report"),
        date=str(datetime.fromtimestamp(station.now, ZoneInfo(ZONE)).date()),
    )


def _end_the_last_day(station, onlooker, subscriber):
    """With a reboot, since a step of the clock could move the samples too."""
    station.stop()
    # A report is of the points in the file.
    station.write(has_spare=True)
    station.set_time(MIDNIGHT + 1.5 * DAY)
    station.reboot(has_time_service=True)
    seen = len(subscriber.messages)
    station.start()
    wait_until(
        lambda: any(own.topic.endswith("summary/weir") for own in subscriber.messages[seen:]),
        PATIENCE,
    )
    time.sleep(SUMMARY_PERIOD)
    _await_delivery(onlooker)
    station.stop()


def _moments(folder):
    """No output has the monotonic time, so this alone is read with the product's own code."""
    moments = {}
    with closing(JournalReader(folder)) as reader:
        for batch in reader.batches(0):
            channels = batch.context.channels
            for names, records in (
                (channels.sensors, batch.levels),
                (channels.points, batch.flows),
            ):
                for channel, number, clock in records[["channel", "id", "clock"]].tolist():
                    moments[names[channel], number] = Moment(batch.context.boot, clock)
    return moments


def _restored(station, backup):
    if backup is None:
        return []
    elsewhere = station.path.with_name("restored") / "station.toml"
    elsewhere.parent.mkdir()
    elsewhere.write_text(station.path.read_text())
    station.box.command("restore", elsewhere, backup)
    return json.loads(station.box.command("export", elsewhere, "--json"))


def run_trial(folder, seed, seconds):
    """Stops end first, and then corrections, each of which can raise the mark of the memory."""
    with ExitStack() as stack:
        enter = stack.enter_context
        broker = enter(Mosquitto(folder))
        link = enter(Relay(broker.port))
        site = enter(Site(folder, seed))
        station = enter(Station(folder, link.url, site.wires["tcp"].port))
        subscriber = enter(Subscriber(broker.port, "+/test/#"))
        host = enter(Host(broker.port))
        trouble = Trouble(seed, site, station, broker, link, MIDNIGHT)
        acts = folder / "acts.txt"
        stack.callback(lambda: acts.write_text("".join(f"{act}\n" for act in trouble.acts)))
        station.set_time(MIDNIGHT - 40)
        station.reboot(has_time_service=seed % 2)
        trouble.start_daemon()
        with Onlooker(station) as onlooker:
            trouble.run(0.4 * seconds, trouble.everyday + trouble.corrections + trouble.stops)
            trouble.run(0.2 * seconds, trouble.everyday + trouble.corrections)
            steady_from = time.monotonic()
            trouble.run(0.4 * seconds, trouble.everyday)
            time.sleep(_CALM)
            unplugged_at = time.monotonic()
            site.unplug_all()
            time.sleep(MAX_GAP + SUMMARY_PERIOD)
            standstill = _standstill(station, onlooker, subscriber, host)
        _end_the_last_day(station, onlooker, subscriber)
        exported = [
            record
            for what in ("flows", "levels", "values")
            for record in station.ask("export", "--what", what)
        ]
        return Evidence(
            acts=trouble.acts,
            settings=station.settings,
            given=site.given,
            steady_from=steady_from,
            unplugged_at=unplugged_at,
            stalls=site.stalls,
            looks=onlooker.looks,
            look_failures=onlooker.failures,
            usage=onlooker.usage,
            log=station.log,
            messages=subscriber.messages,
            sparkplug=host.values,
            breaches=[str(payload) for payload in host.breaches],
            standstill=standstill,
            moments=_moments(folder / "state"),
            exported=exported,
            exported_events=station.ask("export", "--what", "events"),
            restored=_restored(station, trouble.backup),
            logbook=json.loads(station.command("logbook list", "--format", "json")),
            report=station.ask("report"),
            recomputed=station.ask("report", "--recompute"),
        )
