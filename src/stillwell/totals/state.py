"""The state of the totals after some cycle, its stored form, and the way from earlier versions.

With the cycles that follow it, a state gives every later figure. Its field names are stored.
"""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from stillwell.errors import check_version
from stillwell.formats.compact_json import in_parts
from stillwell.journal import format1
from stillwell.journal.entries import Chapter
from stillwell.record import Hour, Spill, Sums, added
from stillwell.totals.rain_counter import CounterState

if TYPE_CHECKING:  # so that converting a file does not load SQLite
    from stillwell.journal.reader import JournalReader
    from stillwell.journal.store import Store

VERSION = 3
# Keys in the journal's table `state`.
STATE_KEY = "books"
_FORMAT1_KEY = "totals"

# Stands for the boot of a spill that began under journal format 1.
FORMAT1_BOOT = -1
_FORMAT1_SUMS = (
    "volume", "upstream", "downstream", "model", "parameter", "skew", "doubtful", "variance",
    "covered", "interpolated",
)  # fmt: skip
# Cycles within which even a slowly read point has had a record.
_FORMAT1_LOOK_BACK = 1000


@dataclass
class Integrator:
    """What the kernel carries from one record of a point to the next: see kernel/totals.py."""

    record_clock: float = -math.inf
    record_time: float = -math.inf
    record_flags: int = 0
    head_clock: float = -math.inf
    head_step: float = 0.0
    head_had_flow: int = 0
    flow_clock: float = -math.inf
    flow_flags: int = 0
    flow_is_bound: int = 0
    u_random: float = 0.0
    rates: list[float] = field(default_factory=lambda: [0.0] * 8)
    stage: int = 0
    passed_start: int = 0
    wet_readings: int = 0
    spill_time: float = 0.0
    spill_clock: float = 0.0
    spill_boot: int = 0
    spill_mark: int = 0
    stop_clock: float = math.inf
    awaits_head: int = 0


@dataclass
class SpillShares:
    """The volume of the present spill in each hour, as [start of the hour, m³]."""

    key: str = ""
    uncredited: list[list[float]] = field(default_factory=list)  # while it is on trial
    early: list[list[float]] = field(default_factory=list)  # while its readings are few


@dataclass
class PointState:
    """One point, whether or not it is still in the station file."""

    integrator: Integrator = field(default_factory=Integrator)
    spill: Sums = field(default_factory=dict)
    shares: SpillShares = field(default_factory=SpillShares)
    unfinished: Spill | None = None  # cut short, with no head known since
    total: Sums = field(default_factory=dict)
    since: float | None = None  # when the total began
    since_reset: Sums = field(default_factory=dict)
    reset_sequence: int = 0
    reset_time: float | None = None  # of a reset under journal format 1, which is no fact


@dataclass
class WellState:
    """One well: see wells/well.py."""

    identity: list[Any]
    memory: dict[str, Any]
    # The readings that are not yet in the books. None if their times can no longer be trusted.
    unbooked: dict[str, Any] | None


@dataclass
class TotalsState:
    """Every point and well, after the cycle `sequence`."""

    sequence: int = 0
    chapter: Chapter | None = None
    # The boot that its clocks belong to, and how its times were placed.
    boot: str = ""
    offset: float = 0.0
    doubted: bool = False
    clock: float = -math.inf  # of the last record
    points: dict[str, PointState] = field(default_factory=dict)
    wells: dict[str, WellState] = field(default_factory=dict)
    gauges: dict[str, CounterState] = field(default_factory=dict)
    # Only where it comes from an earlier version.
    open_hours: list[Hour] = field(default_factory=list)
    is_partial: bool = False  # after damage, until the books have been made again

    def text(self) -> str:
        encoder = json.JSONEncoder(default=vars, separators=(",", ":"))
        return in_parts({"version": VERSION, **vars(self)}, encoder.encode)


def _point_from(stored: dict[str, Any]) -> PointState:
    parts = {
        "integrator": Integrator(**stored["integrator"]),
        "shares": SpillShares(**stored["shares"]),
        "unfinished": stored["unfinished"] and Spill(**stored["unfinished"]),
    }
    return PointState(**stored | parts)


def _open_hours_of_wells(balances: dict[str, Any]) -> list[Hour]:
    """Before version 3. The pump flows that were learnt then are not to be trusted."""
    return [
        Hour("well", name, own["hour"], own["sums"])
        for name, own in balances.items()
        if own["sums"]
    ]


def state_from(stored: dict[str, Any] | None, store: "Store") -> TotalsState | None:
    if stored is None:
        return None
    fields = dict(stored)
    version = fields.pop("version")
    check_version(store.path, "totals", version, VERSION)
    fields["open_hours"] = [Hour(*hour) for hour in fields["open_hours"]]
    if version == 2:
        del fields["held"]
        balances = {name: own["balance"] for name, own in fields["wells"].items()}
        fields["open_hours"] += _open_hours_of_wells(balances)
        fields["wells"] = {}
    fields["chapter"] = fields["chapter"] and Chapter(**fields["chapter"])
    fields["points"] = {name: _point_from(own) for name, own in fields["points"].items()}
    fields["wells"] = {name: WellState(**own) for name, own in fields["wells"].items()}
    fields["gauges"] = {name: CounterState(**own) for name, own in fields.get("gauges", {}).items()}
    return TotalsState(**fields)


def saved_state(store: "Store") -> TotalsState | None:
    return state_from(store.state(STATE_KEY), store)


def format1_totals(store: "Store") -> dict[str, Any] | None:
    """What 0.1.0 last saved: the `sequence` of a cycle, and the `state` after it."""
    saved = store.state(_FORMAT1_KEY)
    if saved:
        check_version(store.path, "totals", saved["state"].get("version"), 1)
    return saved


def _format1_sums(values: Iterable[float], peak: float) -> Sums:
    return format1.point_sums(dict(zip(_FORMAT1_SUMS, values, strict=True)) | {"peak": peak})


def _format1_point(name: str, stored: dict[str, Any], state: TotalsState) -> PointState:
    book = stored["book"]
    clock = stored["clock"]
    integrator = Integrator(
        record_clock=clock,
        record_time=stored["time"],
        head_clock=clock,
        head_had_flow=1,
        flow_clock=clock,
        u_random=stored["u_random"],
        rates=[*stored["rates"], 0.0],
        stage=stored["spilling"],
        passed_start=stored["passed_start"],
        wet_readings=1000,  # not counted, so taken to be many
        spill_time=stored["spill_start"],
        spill_clock=stored["spill_clock"],
        spill_boot=FORMAT1_BOOT,
        spill_mark=round(stored["spill_start"] * 1000),
    )
    if not math.isnan(stored["hour_start"]):
        sums = _format1_sums(stored["hour"], stored["hour_peak"])
        state.open_hours.append(Hour("point", name, stored["hour_start"], sums))
    if clock > state.clock:
        state.clock = clock
        state.offset = stored["time"] - clock
    # The open hour has yet to be added to both totals.
    at_reset = {key: -value for key, value in book["at_reset"].items() if key != "peak"}
    return PointState(
        integrator=integrator,
        spill=_format1_sums(stored["spill"], stored["spill_peak"]),
        total=book["ever"],
        since=book.get("since"),
        since_reset=added(book["ever"], at_reset),
        reset_time=book["reset_time"],
    )


def bring_forward(point: PointState, volume: float) -> None:
    """Put into a total what was published but is in no hour. It is kept out of `low`."""
    if volume > 1e-3:
        share = point.total.get("model", 0.0) / max(point.total.get("volume", 0.0), 1e-9)
        brought = {"volume": volume, "doubtful": volume, "model": max(share, 0.05) * volume}
        point.total = added(point.total, brought, {"covered": 1e-3})


def first_state(reader: "JournalReader") -> TotalsState:
    """That before any cycle of format 2: empty, unless format 1 left totals."""
    store = reader.store
    saved = format1_totals(store)
    if saved is None:
        state = TotalsState(sequence=store.last_cycle_in_format1_hours)
        for hour in store.format1_hours():
            if hour.kind == "point":
                point = state.points.setdefault(hour.name, PointState(since=hour.start))
                point.total = added(point.total, hour.sums)
                point.since_reset = point.total
        return state
    stored = saved["state"]
    state = TotalsState(sequence=saved["sequence"], boot=stored["boot"])
    for name, own in stored["points"].items():
        state.points[name] = _format1_point(name, own, state)
    state.open_hours += _open_hours_of_wells(stored["wells"])
    # Power cuts moved version 1's running volume on for good, and it must count on from there.
    published: dict[str, float] = {}
    for batch in reader.stamped(state.sequence - _FORMAT1_LOOK_BACK, state.sequence):
        for channel, volume in batch.flows[["channel", "volume"]].tolist():
            published[batch.context.channels.points[channel]] = volume
    open_volumes = {hour.name: hour.sums.get("volume", 0.0) for hour in state.open_hours}
    for name in published.keys() & state.points.keys():
        point = state.points[name]
        counted = point.total.get("volume", 0.0) + open_volumes.get(name, 0.0)
        bring_forward(point, published[name] - counted)
    return state
