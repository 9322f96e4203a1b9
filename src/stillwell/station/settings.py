"""The tables of the station file that belong to no plugin."""

import os
from datetime import datetime
from pathlib import Path
from typing import Literal, Self
from urllib.parse import quote
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, ValidationInfo, field_validator, model_validator

from stillwell.errors import suggest
from stillwell.settings import (
    Duration,
    Flow,
    Length,
    Number,
    RelativePath,
    Settings,
    Speed,
    Volume,
)
from stillwell.units import unit_factor


class StationSettings(Settings):
    """The `[station]` table."""

    id: str = Field(
        min_length=1, max_length=100, description='the name used in topics, such as "ps12"'
    )
    site: str | None = Field(None, description="the site's full name, for reports")
    operator: str | None = Field(None, description="who runs it, for reports")
    permit: str | None = Field(None, description="the number of its permit, for reports")
    timezone: str = Field("UTC", description='IANA zone of the station, such as "Europe/Paris"')
    interval: Duration = Field(1.0, ge=0.01, le=86400, description="time between readings")
    state_dir: RelativePath | None = Field(
        None, description="the journal's folder; default: $STATE_DIRECTORY, else the user's own"
    )
    day_start: int = Field(
        0, ge=0, le=23, strict=True, description="the local hour at which a day's totals start"
    )
    status_interval: Duration = Field(
        60.0, ge=1, description="time between status messages when nothing changes"
    )
    clock: Literal["auto", "trusted"] = Field(
        "auto", description='"trusted" never flags the clock: for a site with no time server'
    )
    kernel: Literal["auto", "interpreted"] = Field(
        "auto", description='"interpreted" keeps the daemon from loading or building compiled code'
    )

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            fix = suggest(name, available_timezones())
            if not fix.startswith("did you mean"):
                fix = 'write an IANA name, such as "Europe/Paris" or "UTC"'
            raise ValueError(f'"{name}" is not a time zone; {fix}') from None
        return name

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    def timestamp(self, moment: datetime) -> float:
        """Seconds since 1970; a time with no zone is the station's."""
        return moment.replace(tzinfo=moment.tzinfo or self.zone).timestamp()

    @property
    def state_folder(self) -> Path:
        if self.state_dir is not None:
            return self.state_dir
        if from_systemd := os.environ.get("STATE_DIRECTORY"):
            return Path(from_systemd.split(":")[0])
        home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
        return home / "stillwell" / quote(self.id, safe="").replace(".", "%2E")


class RatingPeriod(Settings):
    """The keys of a `[[flow.NAME.rating]]` table that every law shares."""

    start: datetime | None = Field(
        None, alias="from", description="when it starts to apply; station time unless it has a zone"
    )
    end: datetime | None = Field(
        None, alias="until", description="when it stops; default: when the next one starts"
    )
    datum: Length | None = Field(None, description="elevation of zero head; default: the point's")

    @field_validator("start", "end", mode="before")
    @classmethod
    def _not_a_bare_number(cls, written: object) -> object:
        if isinstance(written, int | float) or str(written).isdigit():
            raise ValueError(
                f"{written} is not a date; write it as 2026-03-01 or 2026-03-01T08:00:00"
            )
        return written


class PointSettings(Settings):
    """The keys of a `[flow.NAME]` table that every law shares."""

    upstream: str = Field(
        description="the name of the [sensor.NAME] that gives the head, or a meter's flow"
    )
    downstream: str | None = Field(None, description="a second sensor, for laws that can use one")
    velocity: str | None = Field(None, description='the sensor of velocity, for "area-velocity"')
    datum: Length = Field(0.0, description="elevation of zero head: crest, or upstream invert")
    max_depth: Length | None = Field(
        None,
        gt=0,
        description="how far below the crest the water can be, before it is flagged; default: 30 m",
    )
    max_gap: Duration | None = Field(
        None,
        gt=0,
        description="longest gap that a volume bridges; default: 5 min, or 3 intervals if longer",
    )
    max_downstream_age: Duration | None = Field(
        None,
        gt=0,
        description="age at which a downstream reading is stale; default: 3 of its intervals",
    )
    cutoff: Flow = Field(0.0, ge=0, description="flows below this count as zero")
    spills: bool = Field(
        True, description="whether flow here is a spill; false for a river or an inlet"
    )
    spill_start: Length = Field(0.01, ge=0, description="head that a spill must reach")
    spill_end: Length = Field(0.003, ge=0, description="head below which it is over")
    spill_min_duration: Duration = Field(10.0, ge=0, description="how long a spill must last")
    spill_switch: str | None = Field(
        None, description="a contact that is on during a spill, and decides in place of the head"
    )
    switch_debounce: Duration = Field(
        10.0, ge=0, le=3600, description="how long the switch must stay on, or off, to be believed"
    )
    switch_tolerance: Length = Field(
        0.02, ge=0, le=1, description="how far from the crest the switch may trip"
    )
    switch_patience: Duration = Field(
        300.0, ge=0, description="how long switch and level may disagree before flows are flagged"
    )
    rain: str | None = Field(None, description="the rain gauge that tells a spill on a dry day")
    sample_every: Volume | None = Field(
        None, ge=0.001, description="volume between two sampler messages"
    )
    permit: str | None = Field(None, description="its own permit; default: the station's")
    outlet_id: str | None = Field(
        None, description="the regulator's name for it, in returns; default: the point's"
    )

    @model_validator(mode="after")
    def _spills_end_below_their_start(self) -> Self:
        if self.spill_end > self.spill_start:
            raise ValueError(
                f"`spill_end` is above `spill_start`, at {1000 * self.spill_end:g} mm against "
                f"{1000 * self.spill_start:g} mm; lower it"
            )
        return self

    @model_validator(mode="after")
    def _switch_keys_go_together(self) -> Self:
        if self.spill_switch and not self.spills:
            raise ValueError("`spill_switch` counts spills, but spills = false; remove one of them")
        stated = [key for key in sorted(self.model_fields_set) if key.startswith("switch_")]
        if stated and not self.spill_switch:
            raise ValueError(f"`{stated[0]}` does nothing alone; name the `spill_switch`")
        return self


class AlarmSettings(Settings):
    """What every `[alarm.NAME]` table has."""

    above: float | None
    below: float | None
    hysteresis: float | None
    delay: Duration = Field(0.0, ge=0, description="how long the limit must be passed")

    @model_validator(mode="after")
    def _has_one_limit(self) -> Self:
        if (self.above is None) == (self.below is None):
            raise ValueError("give either `above` or `below`; a band takes an alarm for each")
        return self

    @property
    def side(self) -> str:
        """The key that holds its limit."""
        return "below" if self.above is None else "above"

    @property
    def limit(self) -> float:
        return float(getattr(self, self.side))


class SensorAlarm(AlarmSettings):
    """An `[alarm.NAME]` table that names a sensor."""

    sensor: str = Field(description="the [sensor.NAME] to watch; or give `point` to watch a flow")


class LevelAlarm(SensorAlarm):
    """An `[alarm.NAME]` table that names a level sensor."""

    above: Length | None = Field(None, description="level above which it is raised")
    below: Length | None = Field(None, description="or below which")
    hysteresis: Length | None = Field(
        0.02, ge=0, description="how far back the level must go to clear it"
    )


class VelocityAlarm(SensorAlarm):
    """An `[alarm.NAME]` table that names a sensor of velocity."""

    above: Speed | None = Field(None, description="velocity above which it is raised")
    below: Speed | None = Field(None, description="or below which")
    hysteresis: Speed | None = Field(0.05, ge=0, description="how far back it must go to clear")


class MeterAlarm(SensorAlarm):
    """An `[alarm.NAME]` table that names a flow meter."""

    above: Flow | None = Field(None, description="flow above which it is raised")
    below: Flow | None = Field(None, description="or below which")
    hysteresis: Flow | None = Field(
        None, ge=0, description="how far back the flow must go; default: 10 % of the limit"
    )


class ContactAlarm(SensorAlarm):
    """An `[alarm.NAME]` table that names a contact."""

    above: Number | None = Field(None, ge=0, lt=1, description="0: raised while the contact is on")
    below: Number | None = Field(None, gt=0, le=1, description="or 1: raised while it is off")
    hysteresis: Number | None = Field(0.0, ge=0, le=0, description="none; use `delay`")


class RainAlarm(SensorAlarm):
    """An `[alarm.NAME]` table that names a rain gauge."""

    above: Length | None = Field(None, ge=0, le=1, description="depth above which it is raised")
    below: Length | None = Field(None, gt=0, le=1, description="or below which")
    hysteresis: Length | None = Field(
        None, ge=0, description="how far back the depth must go; default: 10 % of the limit"
    )
    within: Duration = Field(3600.0, gt=0, le=86400, description="the time in which it falls")


# By what the sensor measures.
SENSOR_ALARMS: dict[str, type[SensorAlarm]] = {
    "level": LevelAlarm,
    "velocity": VelocityAlarm,
    "flow": MeterAlarm,
    "contact": ContactAlarm,
    "rain": RainAlarm,
}


class FlowAlarm(AlarmSettings):
    """An `[alarm.NAME]` table that names a point."""

    above: Flow | None = Field(None, description="flow above which it is raised")
    below: Flow | None = Field(None, description="or below which")
    hysteresis: Flow | None = Field(
        None, ge=0, description="how far back the flow must go; default: 10 % of the limit"
    )
    point: str = Field(description="the [flow.NAME] to watch")


# What the page shows in a unit of the user's choice, and the dimension of each.
SHOWN_DIMENSIONS = {
    "flow": "flow",
    "level": "length",
    "volume": "volume",
    "rain": "length",
    "velocity": "speed",
}


class WebSettings(Settings):
    """The `[web]` table. Without it there is no status page."""

    host: str = Field(
        "127.0.0.1",
        min_length=1,
        description='the address to listen on; "0.0.0.0" for the whole network',
    )
    port: int = Field(8080, ge=0, le=65535, description="TCP port")
    flow_unit: str | None = Field(
        None, description='in which flows are shown, such as "m3/h"; default: L/s or m³/s, by size'
    )
    level_unit: str = Field("m", description='in which levels are shown, such as "ft"')
    volume_unit: str = Field("m3", description='in which volumes are shown, such as "gal"')
    rain_unit: str = Field("mm", description='in which rain is shown, such as "in"')
    velocity_unit: str = Field("m/s", description='in which velocities are shown, such as "ft/s"')

    @field_validator(*(f"{quantity}_unit" for quantity in SHOWN_DIMENSIONS))
    @classmethod
    def _known_unit(cls, unit: str | None, info: ValidationInfo) -> str | None:
        if unit is not None:
            unit_factor(unit, SHOWN_DIMENSIONS[str(info.field_name).removesuffix("_unit")])
        return unit
