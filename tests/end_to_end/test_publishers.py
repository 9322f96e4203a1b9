"""Publishers as a user meets them: reloads, `export --resend`, former points, and `check`."""

import socket
from itertools import pairwise

import pytest

from support.commands import command_json
from support.delivery import payloads
from support.live import POWER
from support.sparkplug import Host
from support.stations import stillwell, wait_until, write_station

SECOND = '[publisher.{name}]\nkind = "{kind}"\nurl = "mqtt://127.0.0.1:{port}"\n{keys}\n'


def add_publisher(site, name, port, keys="", kind="mqtt"):
    text = SECOND.format(name=name, kind=kind, port=port, keys=keys)
    site.change("[publisher.scada]", f"{text}[publisher.scada]")


def test_a_rename_clears_its_topics_beside_silent_brokers_and_keeps_its_record(site):
    def cleared():
        return {own.topic for own in list(site.subscriber.messages) if not own.payload}

    with socket.create_server(("127.0.0.1", 0)) as silent:
        for name in "abcd":
            add_publisher(site, name, silent.getsockname()[1])
        site.change(
            "[publisher.scada]", '[alarm.high]\npoint = "q"\nabove = 0.5\n[publisher.scada]'
        )
        with site.running() as daemon:
            daemon.wait_for_log("spill q: start")
            site.change("[flow.q]", "[flow.weir]")
            site.change('[alarm.high]\npoint = "q"\nabove = 0.5\n', "")
            site.reload()
            site.subscriber.wait_for(lambda own: own.topic.endswith("flow/weir"))
            wait_until(
                lambda: len(site.messages("spill/q")) == len(site.messages("alarm/high")) == 2
            )
            wait_until(lambda: len(cleared()) == 4)
    assert {topic.removeprefix("stillwell/test/") for topic in cleared()} == {
        "flow/q", "spill/q", "daily/q", "alarm/high",
    }  # fmt: skip
    assert site.messages("spill/q")[-1]["cut_short"]
    assert [site.messages("alarm/high")[-1][key] for key in ("active", "removed")] == [False, True]
    assert {row["point"] for row in site.exported("--point", "q")} == {"q"}
    assert {row["sensor"] for row in site.exported("--point", "q", "--what", "levels")} == {"well"}
    assert (
        "no [flow.other]" in stillwell("export", site.station, "--point", "other", status=2).stderr
    )


def test_summaries_and_events_are_sent_again_on_request(site, broker):
    add_publisher(site, "slow", broker.port, 'period = 1\nprefix = "slow"')
    add_publisher(site, "host", broker.port, 'period = 1\ngroup = "sewers"', "sparkplug")

    def summaries(topic):
        found = payloads(site.subscriber, f"slow/test/{topic}")
        return [own for own in found if own["kind"] == "flow-summary"]

    def events():
        return [own["event"] for own in payloads(site.subscriber, "slow/test/spill/q")]

    with Host(broker.port) as host:
        wait_until(lambda: "spBv1.0/STATE/scada" in broker.retained())
        with site.running():
            wait_until(lambda: len(summaries("summary/q")) >= 4 and host.all_of("summary/q/flow"))
            site.set_level(0.0)
            wait_until(lambda: "end" in events())
            live = summaries("summary/q")[1:3]
            site.subscriber.messages.clear()
            stillwell("export", site.station, "--resend", "slow")
            wait_until(lambda: all(own in summaries("history") for own in live))
            wait_until(lambda: events() == ["start", "end"])
    assert all(a["end"] == b["start"] for a, b in pairwise(summaries("history")))
    assert [own["flow"] for own in live] == [1.0, 1.0]
    assert 1.0 in host.all_of("summary/q/flow")
    assert not any(name.startswith("flow/") for name in host.current)
    assert not host.breaches


@pytest.mark.parametrize("by", ["flagged ones", "empty ones"])
def test_summaries_that_a_wrong_clock_replaced_come_again_once_it_is_set(site, broker, by):
    add_publisher(site, "slow", broker.port, 'period = 1\nprefix = "slow"')

    def standing():
        found = payloads(site.subscriber)
        return {own["start"]: own for own in found if own.get("kind") == "flow-summary"}

    site.box.synchronise()
    with site.running():
        wait_until(lambda: len(standing()) >= 3)
        measured = list(standing().values())
        # As good as running for that much longer.
        site.box.set_error(30)
        site.measure(3)
    site.box.reboot()
    if by == "empty ones":
        # A boot in the past, from which the next one leaps over the first.
        site.box.synchronise(-150)
        with site.running():
            site.measure(3)
        site.box.reboot()
        site.box.set_error(0)
    site.box.start_time_service()
    with site.running():
        if by == "flagged ones":
            site.box.set_time(measured[0]["start"])
        wait_until(lambda: standing()[measured[1]["start"]] != measured[1])
        site.box.synchronise(60 if by == "flagged ones" else -130)
        wait_until(lambda: all(standing()[own["start"]] == own for own in measured))


def checked(folder, keys, points=1):
    parts = [
        f'[sensor.s{n}]\n[flow.p{n}]\nupstream = "s{n}"\ndatum = 0\n{POWER}' for n in range(points)
    ]
    return command_json("check", write_station(folder, *parts, f"[publisher.scada]\n{keys}"))


def test_check_estimates_a_months_traffic_and_compares_sizes_with_the_limit(tmp_path):
    json = 'kind = "mqtt"\nurl = "mqtt://127.0.0.1"'
    # A second's records, of about 170 and 290 bytes, with their topics and six packets' headers.
    by_hand = (170 + 290 + 2 * 30 + 6 * 52) * 30 * 86400 / 1e6
    assert checked(tmp_path, json)["megabytes_a_month"]["scada"] == pytest.approx(by_hand, 0.1)
    metered = checked(tmp_path, f'{json}\nperiod = "5 min"')
    assert 5 < metered["megabytes_a_month"]["scada"] < 20
    assert "a summary every 5 min" in metered["parts"][0]
    assert "MB a month" in metered["parts"][0]
    keys = 'kind = "sparkplug"\ngroup = "g"\nurl = "mqtt://127.0.0.1"\nlargest_message = "8000 B"'
    warnings = "\n".join(checked(tmp_path, keys, points=10)["warnings"])
    assert "the NBIRTH takes" in warnings
    assert "the status takes" in warnings
