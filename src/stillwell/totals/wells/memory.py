"""What has been learnt of a well. Its field names, and the order within its rows, are stored."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

# A bit for each pump that runs. Without contacts, they are numbered in the order that they start.
Running = int
OFF = 0


class Step(NamedTuple):
    """A switch between `lesser` and `greater`, which has more pumps. Each has its own level."""

    time: float
    lesser: Running
    greater: Running
    lesser_level: float
    greater_level: float
    size: float  # m³/s
    u_size: float


class Switch(NamedTuple):
    """A peak or a trough of the level."""

    level: float
    size: float  # m³/s


class Finding(NamedTuple):
    """One cycle's value of something, with its standard uncertainty."""

    value: float
    u_value: float


@dataclass
class PumpHistory:
    """One pump's capacity, in m³/s."""

    results: list[float] = field(default_factory=list)  # of its last runs
    sound: list[float] = field(default_factory=list)  # of earlier runs, while it was not ragged
    days: list[list[float]] = field(default_factory=list)  # [day since 1970, sum, runs] of those
    is_ragging: bool | None = None  # None until there is a history to compare with


class Suspicion(NamedTuple):
    """Of contacts that the level has contradicted."""

    pumps: int = 0  # a bit for each
    time: float = -math.inf  # at which it last did
    is_repeated: bool = False


class Start(NamedTuple):
    """One or more, of one pump."""

    time: float
    pump: str
    number: float


@dataclass
class Activity:
    """What the pumps have been doing."""

    known_since: float | None = None  # since when it has been known which run
    running_since: dict[str, float] = field(default_factory=dict)
    starts: list[Start] = field(default_factory=list)  # of the last hour or so


@dataclass
class Memory:
    """Each list holds the latest of its kind."""

    steps: list[Step] = field(default_factory=list)
    peaks: list[Switch] = field(default_factory=list)
    troughs: list[Switch] = field(default_factory=list)
    start_levels: list[float] = field(default_factory=list)  # of the first pump
    slopes: list[Finding] = field(default_factory=list)  # share of a pump's flow per m of level
    slowings: list[Finding] = field(default_factory=list)  # log of a fill's first rate to its last
    swings: list[float] = field(default_factory=list)  # m³/s: the inflow's change over a run
    imbalances: list[Finding] = field(default_factory=list)  # a run's volume by fills, to by steps
    held_at: float = -math.inf  # when a drive last held the level
    suspicion: Suspicion = field(default_factory=Suspicion)
    count: int | None = None  # of the pumps that run, as the level tells it
    activity: Activity = field(default_factory=Activity)
    pumps: dict[str, PumpHistory] = field(default_factory=dict)

    def copy(self) -> Self:
        """Lists are replaced and never changed, so they can be shared."""
        pumps = {name: replace(own) for name, own in self.pumps.items()}
        return replace(self, pumps=pumps, activity=replace(self.activity))

    def lose_track(self) -> None:
        """After a break in the readings, it is not known what the pumps have been doing."""
        self.count = None
        self.activity = Activity()

    def to_json(self) -> dict[str, Any]:
        copy = self.copy()
        pumps = {name: vars(own) for name, own in copy.pumps.items()}
        return vars(copy) | {"pumps": pumps, "activity": vars(copy.activity)}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        rows: dict[str, Any] = {
            "steps": Step,
            "peaks": Switch,
            "troughs": Switch,
            "slopes": Finding,
            "slowings": Finding,
            "imbalances": Finding,
        }
        typed: dict[str, Any] = {
            name: [kind(*row) for row in stored[name]] for name, kind in rows.items()
        }
        typed["pumps"] = {name: PumpHistory(**own) for name, own in stored["pumps"].items()}
        typed["suspicion"] = Suspicion(*stored["suspicion"])
        starts = [Start(*own) for own in stored["activity"]["starts"]]
        typed["activity"] = Activity(**stored["activity"] | {"starts": starts})
        return cls(**stored | typed)


def brief(value: float) -> float:
    """To the five digits that are worth storing."""
    return float(f"{value:.5g}")


def first_pumps(count: int | None) -> Running | None:
    return None if count is None else (1 << count) - 1


def is_part_of(lesser: Running, greater: Running) -> bool:
    return lesser != greater and lesser & greater == lesser
