"""Writes reference.md from the settings models: `make docs`."""

import inspect
import json
import types
from collections import Counter
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from stillwell.drivers import BusSettings
from stillwell.drivers.modbus.profile import ChannelRegister, Profile
from stillwell.hydraulics.law import Law
from stillwell.hydraulics.sections import SHAPES, Section
from stillwell.journal.settings import JournalSettings
from stillwell.outputs import OutputSettings
from stillwell.plugins import load_plugin, plugin_names
from stillwell.publishers import PublisherSettings
from stillwell.rating.controls import Prior
from stillwell.rating.rating_file import RatingFile
from stillwell.sensors.settings import Sensor
from stillwell.settings import Quantity, Settings
from stillwell.station.settings import (
    SENSOR_ALARMS,
    FlowAlarm,
    PointSettings,
    RatingPeriod,
    StationSettings,
    WebSettings,
)
from stillwell.station.well_alarms import WELL_ALARMS
from stillwell.station.well_settings import WellSettings
from stillwell.units import UNITS

_PLAIN_TYPES = {"str": "text", "int": "integer", "float": "number", "bool": "true or false"}
_PLAIN_TYPES |= {"Path": "path", "datetime": "date and time", "date": "date"}
_HEADER = ("| Key | Value | Default | Meaning |", "|---|---|---|---|")


def _kind(annotation: Any, nested: list[type[Settings]]) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        quantities = [mark.dimension for mark in arguments if isinstance(mark, Quantity)]
        return quantities[0] if quantities else _kind(arguments[0], nested)
    if origin is Literal:
        return ", ".join(f"`{json.dumps(choice)}`" for choice in arguments)
    if origin in (Union, types.UnionType):
        return " or ".join(_kind(kind, nested) for kind in arguments if kind is not types.NoneType)
    if origin is dict:
        return f"table of {_kind(arguments[1], nested)}"
    if origin in (list, tuple):
        kinds = [_kind(kind, nested) for kind in arguments if kind is not Ellipsis]
        return f"list of {kinds[0]}" if len(kinds) == 1 else f"[{', '.join(kinds)}]"
    if annotation is Law:
        return "a table with `law` and its keys"
    if annotation is Section:
        return " or ".join(_kind(shape, nested) for shape in SHAPES.values())
    if issubclass(annotation, Prior):
        return (
            f"{{ mean, sd }}: {_kind(annotation.model_fields['mean'].rebuild_annotation(), nested)}"
        )
    if issubclass(annotation, Settings):
        if annotation not in nested:
            nested.append(annotation)
        return f"[{annotation.__name__}](#{annotation.__name__.lower()})"
    if issubclass(annotation, Enum):
        return ", ".join(f"`{json.dumps(member.value)}`" for member in annotation)
    return _PLAIN_TYPES.get(annotation.__name__, "text")


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    plain = isinstance(field.default, str | int | float)
    return f"`{json.dumps(field.default)}`" if plain else ""


def _rows(
    model: type[Settings], nested: list[type[Settings]], base: type[Settings]
) -> dict[str, str]:
    """By key, the row of each field that `base` does not already have."""
    rows = {}
    for name, field in model.model_fields.items():
        inherited = base.model_fields.get(name)
        if inherited is None or repr(inherited) != repr(field):
            assert field.description, f"{model.__name__}.{name} needs a description"
            key = field.alias or name
            kind = _kind(field.rebuild_annotation(), nested)
            meaning = field.description.replace("|", "\\|")
            rows[key] = f"| `{key}` | {kind} | {_default(field)} | {meaning} |"
    return rows


def _summary(model: type[Settings]) -> str:
    return inspect.cleandoc(model.__doc__ or "").split("\n\n")[0].replace("\n", " ") + "\n"


def _table(title: str, model: type[Settings], nested: list[type[Settings]]) -> Iterator[str]:
    yield f"\n{title}\n"
    yield from (*_HEADER, *_rows(model, nested, Settings).values())


def _inline_table(model: type[Settings], nested: list[type[Settings]]) -> Iterator[str]:
    yield f"\n### {model.__name__}\n"
    yield _summary(model)
    base: type[Settings] = Settings
    if ChannelRegister in model.__bases__:
        base = ChannelRegister
        keys = ", ".join(f"`{key}`" for key in _rows(base, nested, Settings))
        yield f"[Shared keys](#channelregister): {keys}.\n"
    yield from (*_HEADER, *_rows(model, nested, base).values())


def _family(
    noun: str, models: dict[str, type[Settings]], nested: list[type[Settings]], base: type[Settings]
) -> Iterator[str]:
    """A table for each title in `models`. A row that several of them have stands once, first."""
    tables = {title: _rows(model, nested, base) for title, model in models.items()}
    counts = Counter(pair for rows in tables.values() for pair in rows.items())
    shared: dict[str, str] = {}
    for (key, row), count in counts.most_common():
        # What one law requires is its dimensions, which belong in its own table.
        is_dimension = base is Law and "| required |" in row
        if count > 1 and not is_dimension:
            shared.setdefault(key, row)
    if shared:
        yield f"\n### Keys that several {noun} share\n"
        yield from (*_HEADER, *shared.values())
    for title, rows in tables.items():
        yield f"\n### {title}\n"
        if base is not Settings:
            yield _summary(models[title])
        common = [f"`{key}`" for key, row in rows.items() if shared.get(key) == row]
        if common:
            yield f"[Shared keys](#keys-that-several-{noun}-share): {', '.join(common)}.\n"
        if own := [row for key, row in rows.items() if shared.get(key) != row]:
            yield from (*_HEADER, *own)


def _alarms() -> dict[str, type[Settings]]:
    alarms: dict[str, type[Settings]] = {}
    for measures, alarm in SENSOR_ALARMS.items():
        alarms["a level" if measures == "level" else f"a sensor of {measures}"] = alarm
    alarms["a flow"] = FlowAlarm
    for alarm in dict.fromkeys(WELL_ALARMS.values()):
        watches = ", ".join(f"`{name}`" for name, own in WELL_ALARMS.items() if own is alarm)
        alarms[f"a well's {watches}"] = alarm
    return {f"`[alarm.NAME]`, on {watched}": alarm for watched, alarm in alarms.items()}


def _lines() -> Iterator[str]:
    nested: list[type[Settings]] = []

    def plugins(group: str, selector: str, base: type[Settings]) -> Iterator[str]:
        names = plugin_names(group)
        models = {f'`{selector} = "{name}"`': load_plugin(group, name, base) for name in names}
        return _family(group, models, nested, base)

    yield "# Station file reference\n"
    yield (
        "Every key of [the station file](station-file.md), made from the code by `make docs`. "
        "Defaults are in SI units: metres, seconds, m³/s and bytes."
    )
    yield from _table("## `[station]`", StationSettings, nested)
    yield from _table("## `[journal]`", JournalSettings, nested)
    yield "\n## `[bus.NAME]`"
    yield from plugins("buses", "kind", BusSettings)
    yield from _table("## `[sensor.NAME]`", Sensor, nested)
    yield from plugins("drivers", "driver", Sensor)
    yield from _table("## `[flow.NAME]`", PointSettings, nested)
    yield from _table("### `[[flow.NAME.rating]]`", RatingPeriod, nested)
    yield from _table("### Every law", Law, nested)
    yield from plugins("laws", "law", Law)
    yield from _table("## `[publisher.NAME]`", PublisherSettings, nested)
    yield from plugins("publishers", "kind", PublisherSettings)
    yield "\n## `[output.NAME]`"
    yield from plugins("outputs", "kind", OutputSettings)
    yield from _table("## `[well.NAME]`", WellSettings, nested)
    yield "\n## `[alarm.NAME]`"
    yield from _family("alarms", _alarms(), nested, Settings)
    yield from _table("## `[web]`", WebSettings, nested)
    yield from _table("## Rating file", RatingFile, nested)
    yield from _table("## Profile", Profile, nested)
    yield "\n## Inline tables"
    for model in nested:
        yield from _inline_table(model, nested)
    yield (
        "\n## Units\n\nA bare number is in the first unit listed.\n"
        "\n| Quantity | Units |\n|---|---|"
    )
    for dimension, units in UNITS.items():
        yield f"| {dimension} | {', '.join(units)} |"


def reference() -> str:
    return "\n".join(_lines()).replace("\n\n\n", "\n\n") + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference(), encoding="utf-8")
