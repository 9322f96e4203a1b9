"""What reading any table of a station file takes: its plugin, its keys and the names in it."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from stillwell.drivers import BusSettings
from stillwell.errors import suggest
from stillwell.files.toml_file import Key, TomlFile
from stillwell.hydraulics.law import Law
from stillwell.outputs import OutputSettings
from stillwell.plugins import load_plugin, plugin_names
from stillwell.publishers import PublisherSettings
from stillwell.sensors.settings import Sensor
from stillwell.settings import Settings

Model = TypeVar("Model", bound=Settings)
Table = Mapping[str, Any]


def without(table: Table, keys: Iterable[str]) -> dict[str, Any]:
    dropped = set(keys)
    return {key: value for key, value in table.items() if key not in dropped}


def only(table: Table, keys: Iterable[str]) -> dict[str, Any]:
    return {key: table[key] for key in keys if key in table}


# For each kind of plugin: the key that names one, and its entry-point group.
_PLUGIN_KINDS: dict[type[Settings], tuple[str, str]] = {
    BusSettings: ("kind", "buses"),
    Sensor: ("driver", "drivers"),
    Law: ("law", "laws"),
    PublisherSettings: ("kind", "publishers"),
    OutputSettings: ("kind", "outputs"),
}


# Keys that are often written in the wrong table, under the table that they belong in.
_HOMES = {
    "[station]": ("id", "timezone", "state_dir", "day_start"),
    "a [bus.NAME] table": ("host", "port", "baud", "parity", "stop_bits", "adapter", "timeout"),
    "a [sensor.NAME] table": ("measures", "span", "u_random", "u_systematic", "plausible"),
    "a [sensor.NAME] table with a `driver` that takes it": ("address", "register", "channel"),
    "a [flow.NAME] table": ("law", "upstream", "downstream", "spills", "spill_start", "cutoff"),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}


def validated(
    file: TomlFile, key: Key, model: type[Model], table: Table, sibling_keys: Iterable[str] = ()
) -> Model | None:
    """`table` as a `model`. A key of another kind of table is told where it belongs."""
    own_keys = {field.alias or name for name, field in model.model_fields.items()}
    section = key[0]
    strays = [
        name
        for name in table
        if name in _HOME_OF and name not in own_keys and section in ("bus", "sensor", "flow")
    ]
    for name in strays:
        file.report((*key, name), f"unknown key here; it belongs in {_HOME_OF[name]}")
    return file.validate(key, model, without(table, strays), sibling_keys)


def read_plugin(
    file: TomlFile, key: Key, table: Table, base: type[Model], sibling_keys: Iterable[str] = ()
) -> Model | None:
    """The settings of the plugin that the table names."""
    selector, group = _PLUGIN_KINDS[base]
    if selector not in table:
        file.report((*key, selector), f"missing; add one of: {', '.join(plugin_names(group))}")
        return None
    try:
        model = load_plugin(group, table[selector], base)
    except ValueError as error:
        file.report((*key, selector), str(error))
        return None
    return validated(file, key, model, without(table, [selector]), sibling_keys)


def check_reference(file: TomlFile, key: Key, name: object, section: str) -> None:
    # On the raw tables, so that it is reported even when they have other faults.
    tables = file.content.get(section)
    names = tables if isinstance(tables, dict) else {}
    if isinstance(name, str) and name not in names:
        file.report(key, f"there is no [{section}.{name}]; {suggest(name, names)}")
