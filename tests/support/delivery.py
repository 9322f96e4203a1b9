"""A journal and a publisher without a daemon, and what a subscriber has had from them."""

from datetime import UTC

from stillwell.daemon.delivery.connection import PublisherThread
from stillwell.daemon.delivery.plan import Plan, Supplies
from stillwell.journal.batch import Context
from stillwell.journal.settings import JournalSettings
from stillwell.journal.writer import Journal
from stillwell.kernel.loader import interpreted_kernel
from stillwell.publishers import Event, Origin
from stillwell.publishers.json_mqtt import JsonMqttPublisher
from stillwell.totals.calendar import Calendar
from stillwell.totals.rules import Rules
from support.cycles import BOOT, CHANNELS, make_cycle
from support.stations import wait_until

SUBJECTS = frozenset({("alarm", "high"), ("spill", "overflow")})


class Station:
    def __init__(
        self, folder, url, channels=CHANNELS, kind=JsonMqttPublisher, subjects=SUBJECTS, **settings
    ):
        self.channels = channels
        self.journal = Journal(folder / "state", JournalSettings(), BOOT)
        origin = Origin("scada", "ps12", channels, self.journal.folder)
        own = kind(url=url, **settings)
        self.plan = Plan(own, origin, subjects, 60.0, Calendar(UTC, 0), (), Rules({}, {}, {}, {}))
        supplies = Supplies(self.journal, lambda: None, interpreted_kernel)
        self.publisher = PublisherThread(self.plan, supplies)

    def measure(self, cycles=1):
        for _ in range(cycles):
            self.offer(make_cycle(self.journal.last_sequence + 1, self.channels))

    def offer(self, cycle):
        self.publisher.offer(self.journal.append(Context(self.channels, BOOT), cycle), cycle)
        self.publisher.wake()

    def announce(self, kind, name, **fields):
        """Returns its id."""
        fields["id"] = f"{kind}/{name}/{self.journal.last_event}"
        self.journal.announce(Event(kind, name, self.journal.last_sequence, fields))
        self.journal.commit()
        self.publisher.wake()
        return fields["id"]

    @property
    def problem(self):
        return self.publisher.status().problem or ""

    def until(self, **health):
        wait_until(lambda: health.items() <= vars(self.publisher.status()).items())

    def __enter__(self):
        self.publisher.start()
        return self

    def __exit__(self, *_):
        self.publisher.stop()
        self.journal.close()


def payloads(subscriber, topic=""):
    """Each record or event by itself."""
    found = []
    for message in list(subscriber.messages):
        if message.topic.endswith(topic) and message.payload:
            content = message.json
            found += content if isinstance(content, list) else [content]
    return found


def flows(subscriber, topic=""):
    return [own for own in payloads(subscriber, topic) if own.get("kind") == "flow"]


def ids(subscriber, topic=""):
    return [record["id"] for record in flows(subscriber, topic)]
