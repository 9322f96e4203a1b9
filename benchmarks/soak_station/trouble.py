"""What befalls the station, drawn from a seed."""

import math
import random
import sched
import time
from datetime import UTC, datetime
from typing import NamedTuple

from stillwell_sim import Mischief

# Seconds.
_PAUSES = (0.1, 3, 6, 6)  # the longest after an act: the first lets the next catch it half done
_LENGTH_OF_FAULT = (1, 14)


class Act(NamedTuple):
    """Something that was done, between two monotonic times."""

    what: str
    target: str  # such as a bus, "link" or "daemon"
    start: float
    end: float


def _written(seconds):
    return datetime.fromtimestamp(round(seconds), UTC).isoformat()


class Trouble:
    """Faults of the wires and the link overlap each other, and whatever is done to the daemon."""

    def __init__(self, seed, site, station, broker, link, midnight):
        self.acts = []
        self.backup = None
        self._random = random.Random(seed)
        self._site = site
        self._station = station
        self._broker = broker
        self._link = link
        self._midnight = midnight
        self._mending = sched.scheduler(time.monotonic)
        self._troubled = set()
        self._entries = 0
        self._last_shift = -math.inf
        self.everyday = [
            *[self._device_fault] * 4,
            self._unplug,
            self._spoil_replies,
            self._stop_broker,
            self._silence_link,
            self._reload,
            self._reload,
            self._reload_bad_file,
            self._reset,
            self._back_up,
        ]
        # These have the books added up again.
        self.corrections = [self._step_clock, self._cross_midnight, self._enter_in_logbook]
        self.stops = [self._kill, self._kill, self._restart, self._reboot]

    def run(self, seconds, kinds):
        """Each kind of trouble comes once before any comes again."""
        end = time.monotonic() + seconds
        waiting = []
        while time.monotonic() < end:
            waiting = waiting or self._random.sample(kinds, len(kinds))
            waiting.pop()()
            self._wait(self._random.uniform(0, self._random.choice(_PAUSES)))
        self._mending.run()

    def _wait(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            time.sleep(min(left, self._mending.run(blocking=False) or left))

    def _note(self, what, target, start):
        self.acts.append(Act(what, target, start, time.monotonic()))

    def _for_a_while(self, what, target, cause, mend):
        length = self._random.uniform(*_LENGTH_OF_FAULT)
        if target in self._troubled:
            return
        start = time.monotonic()

        def end():
            mend()
            self._troubled.remove(target)
            self._note(what, target, start)

        self._troubled.add(target)
        cause()
        self._mending.enter(length, 0, end)

    def _device_fault(self):
        name = self._random.choice(list(self._site.gauges))
        gauge = self._site.gauges[name]
        fault = self._random.choice(gauge.faults)
        self._for_a_while(
            f"{fault} of {name}",
            gauge.bus,
            lambda: setattr(gauge.device, "fault", fault),
            lambda: setattr(gauge.device, "fault", None),
        )

    def _unplug(self):
        site = self._site
        bus = self._random.choice(list(site.wires))
        self._for_a_while("unplugged", bus, lambda: site.unplug(bus), lambda: site.plug_in(bus))

    def _spoil_replies(self):
        bus = self._random.choice(list(self._site.wires))
        wire = self._site.wires[bus]
        seed = self._random.randrange(2**32)
        mischief = Mischief(bus, seed, damaged=0.2, late=0.1, doubled=0.1, noisy=0.1)
        self._for_a_while(
            "spoilt replies",
            bus,
            lambda: setattr(wire, "mischief", mischief),
            lambda: setattr(wire, "mischief", None),
        )

    def _stop_broker(self):
        self._for_a_while("broker stopped", "link", self._broker.stop, self._broker.start)

    def _silence_link(self):
        def mend():
            # TCP never leaves a hole in a stream, so a connection that lost bytes must end.
            self._link.cut()
            self._link.swallowing.clear()

        self._for_a_while("silent link", "link", self._link.swallowing.set, mend)

    def _set_time(self, seconds):
        start = time.monotonic()
        # Live readings keep a correction when the clock goes back past it, but a replay does not.
        seconds = max(seconds, self._last_shift + 2)
        step = seconds - self._station.now
        self._station.set_time(seconds)
        self._note(f"clock step of {step:+.1f} s", "clock", start)

    def _step_clock(self):
        size = math.exp(self._random.uniform(math.log(2), math.log(4000)))
        self._set_time(self._station.now + self._random.choice([-size, size]))

    def _cross_midnight(self):
        """To shortly before it, from either side, or from before it to after."""
        if self._station.now < self._midnight and self._random.random() < 0.5:
            self._set_time(self._midnight + self._random.uniform(2, 30))
        else:
            self._set_time(self._midnight - self._random.uniform(2, 30))

    def _reload(self):
        start = time.monotonic()
        has_spare = self._random.random() < 0.5
        self._station.write(has_spare=has_spare, high_level=self._random.choice([1.7, 1.8, 1.9]))
        self._station.reload()
        self._note("reload", "daemon", start)

    def _reload_bad_file(self):
        start = time.monotonic()
        path = self._station.path
        good = path.read_text()
        mistakes = [("[web]", "[web"), ("slope", "slop"), ('"tank"', '"tanks"'), (good, "")]
        path.write_text(good.replace(*self._random.choice(mistakes)))
        self._station.reload(answer="is not reloaded")
        path.write_text(good)
        self._note("refused reload", "file", start)

    def _enter_in_logbook(self):
        """Only of the tank, whose weir the checks can rate for themselves."""
        start = time.monotonic()
        since = self._station.now - self._random.uniform(20, 90)
        until = since + self._random.uniform(5, 15)
        shifted_at = min(since, self._midnight - 35)
        entries = {
            "exclude": ("tank", "--from", _written(since), "--to", _written(until)),
            "hold": ("tank", "--for", "8 s"),
            "shift": ("tank", "--by", "10 mm", "--at", _written(shifted_at)),
            "note": ("the screen was raked",),
        }
        if self._entries:
            entries["undo"] = (self._entries,)
        verb = self._random.choice(list(entries))
        if verb == "shift":
            self._last_shift = max(self._last_shift, shifted_at)
        reason = () if verb == "note" else ("--why", "soak")
        self._station.command(f"logbook {verb}", *entries[verb], *reason)
        self._entries += 1
        self._note(f"logbook {verb}", "logbook", start)

    def _reset(self):
        start = time.monotonic()
        station = self._station
        station.until_logged("is reset", lambda: station.command("reset", "inlet"))
        self._note("reset", "inlet", start)

    def _back_up(self):
        start = time.monotonic()
        self.backup = self._station.path.with_name(f"{len(self.acts)}.backup")
        self._station.command("backup", self.backup)
        self._note("backup", "journal", start)

    def start_daemon(self):
        start = time.monotonic()
        self._station.start()
        self._note("first start", "daemon", start)

    def _start_again(self, what, start):
        self._wait(self._random.choice([0, 0, 8]))
        self._station.start()
        self._note(what, "daemon", start)

    def _kill(self):
        start = time.monotonic()
        self._station.daemon.kill()
        self._start_again("kill", start)

    def _restart(self):
        start = time.monotonic()
        self._station.stop()
        self._start_again("restart", start)

    def _reboot(self):
        start = time.monotonic()
        self._station.daemon.kill()
        self._station.reboot(has_time_service=self._random.random() < 0.5)
        self._start_again("kill and reboot", start)
