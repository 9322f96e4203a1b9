"""Writes a commented station file from the settings models of a driver and a law."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar, get_args

from stillwell.drivers import BusSensor, BusSettings
from stillwell.hydraulics.law import Law, Method
from stillwell.outputs import OutputSettings
from stillwell.plugins import load_plugin, plugin_names
from stillwell.sensors.settings import Sensor
from stillwell.settings import Settings
from stillwell.station.reader import UNSURVEYED
from stillwell.station.settings import PointSettings, StationSettings, WebSettings

Model = TypeVar("Model", bound=Settings)

# Files that the station file names, written beside it for the user to fill in.
COMPANIONS = {
    "rating.csv": "head (m),flow (m3/s)\n0,0\n0.1,0.01\n0.2,0.04\n0.4,0.15\n",
    "profile.toml": (
        'format = 1\nvalue = { register = 0, type = "float32" }\nscaling = { unit = "m" }\n'
    ),
}

# Stand-ins for the keys that a built-in law requires. A plugin gives its own, as Field(examples=…).
_EXAMPLES: dict[str, Any] = {
    "angle": 90,
    "approach_width": "0.6 m",
    "coefficient": 1.8,
    "crest_height": "1 m",
    "crest_length": "1 m",
    "cross_slope": 10,
    "diameter": "400 mm",
    "exponent": 1.5,
    "file": "rating.csv",
    "length": "25 m",
    "opening": "0.2 m",
    "pieces": [{"from": 0, "to": "1 m", "coefficients": [0, 0.1, 1.8]}],
    "section": {"shape": "circular", "diameter": "1 m"},
    "side_slope": 1,
    "slope": "2 %",
    "throat_length": "1 m",
    "throat_width": "0.3 m",
    "width": "2 m",
}
_REACH_EXAMPLE = {
    "slope": "0.1 %",
    "length": "200 m",
    "roughness": "depth-varying",
    "u_strickler": "25 %",
}
_LAW_EXAMPLES: dict[str, dict[str, Any]] = {
    "area-velocity": {"min_depth": "30 mm"},
    "cutthroat-flume": {"length": "36 in", "throat_width": "8 in"},
    "exponential-flume": {"size": 3},
    "fitted": {"file": "fit.json"},
    "h-flume": {"size": "H 1.0"},
    "orifice": {"diameter": "200 mm"},
    "side-weir": {"length": "6 m"},
    "saint-venant": _REACH_EXAMPLE,
    "two-level": _REACH_EXAMPLE,
}
_LOOP_EXAMPLE = {"span": "4 m"}
_SENSOR_EXAMPLES: dict[str, dict[str, Any]] = {
    "adam-4117": {"channel": 0, **_LOOP_EXAMPLE},
    "campbell": {"channel": 1},
    "hydroranger-200": _LOOP_EXAMPLE,
    "iio": {"shunt": "150 ohm", **_LOOP_EXAMPLE},
    "moxa-e1210": {"channel": 0},
    "moxa-e1240": {"channel": 0, **_LOOP_EXAMPLE},
    "ott-pls": {"span": "4 m"},
    "waveshare-ai8": {"channel": 1, **_LOOP_EXAMPLE},
}
# Of the many keys that every sensor and every point has, those worth a line in a first file.
_COMMON_SENSOR_KEYS = ("interval", "unit", "span", "u_random", "u_systematic")
_COMMON_POINT_KEYS = ("downstream", "max_depth", "spill_start")
# Keys that have a default, but must match the device.
_SET_ON_SITE = ("port", "baud", "parity", "address", "measures", "function", "type", "byte_order")
_SIGNAL_CHECKS = {
    "plausible": ["0 m", "5 m"],
    "max_rate": "1 m/min",
    "spike": "20 cm",
    "stuck_after": "6 h",
}
_REACH_LAWS = ("saint-venant", "two-level")
# These measure a channel or a river, where flow is seldom a spill. So does every flume.
_CHANNEL_LAWS = ("area-velocity", "fitted", "flat-v-weir", "manning", "meter", *_REACH_LAWS)
_USUALLY_ON_TCP = ("modbus", "modbus-profile", "moxa-e1210", "moxa-e1240", "campbell")


# For a sensor that measures no level: keys that it is given, and where a plain register has it.
_OTHER_SENSORS: dict[str, dict[str, Any]] = {
    "velocity": {"unit": "m/s", "u_random": "0.01 m/s", "u_systematic": "2 %"},
    "flow": {"unit": "L/s", "u_systematic": "1 %"},
    "contact": {"inverted": False},
    "rain": {"tip": "0.2 mm", "counts": "total"},
}
_REGISTERS: dict[str, dict[str, Any]] = {
    "velocity": {"register": 2},
    "contact": {"function": "discrete"},
    "rain": {"register": 16, "function": "input", "type": "uint32"},
}
_LOOP_SPANS = {"velocity": "5 m/s", "flow": "100 L/s"}


@dataclass(frozen=True)
class Extras:
    """Instruments beside those that the law needs, and the kind of an output."""

    spill_switch: bool = False
    rain: bool = False
    output: str | None = None


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, default=str, ensure_ascii=False)


def _keys(
    model: type[Settings], chosen: Mapping[str, Any], hidden: tuple[str, ...] = ()
) -> Iterator[str]:
    """Required and chosen keys, then the others commented out at their defaults."""
    optional = []
    for name, field in model.model_fields.items():
        key = field.alias or name
        # `measures` is always shown, since a wrong sign passes for a dry spell.
        is_set_on_site = key in _SET_ON_SITE and (key == "measures" or key not in hidden)
        if key in chosen:
            yield from _commented(f"{key} = {_toml(chosen[key])}", field.description)
        elif field.is_required():
            example = field.examples[0] if field.examples else _EXAMPLES.get(key, "?")
            yield from _commented(f"{key} = {_toml(example)}", field.description)
        elif is_set_on_site and field.default is not None:
            yield from _commented(f"{key} = {_toml(field.default)}", field.description)
        elif key not in hidden:
            default = "…" if field.default in (None, (), {}) else _toml(field.default)
            optional += _commented(f"# {key} = {default}", field.description)
    yield from optional


def _commented(line: str, description: str | None) -> list[str]:
    first, *rest = textwrap.wrap(description or "", 66) or [""]
    return [f"{line:31} # {first}", *(f"{'':31} # {more}" for more in rest)]


def catalogue(group: str) -> dict[str, str]:
    """The installed "drivers" or "laws", each with the first line of its description."""
    lines = {}
    for name in plugin_names(group):
        try:
            description = load_plugin(group, name, Settings).__doc__ or ""
        except ValueError as error:
            description = str(error)
        lines[name] = description.strip().partition("\n")[0]
    return lines


def _chosen_plugin(group: str, name: str, base: type[Model]) -> type[Model]:
    """A word such as "weir" or "radar" is answered with all that it describes."""
    if name not in plugin_names(group):
        word = re.compile(rf"\b{re.escape(name)}\b", re.IGNORECASE)
        family = [own for own, line in catalogue(group).items() if word.search(f"{own} {line}")]
        if family:
            raise ValueError(
                f'"{name}" is not among the installed {group}; choose from: {", ".join(family)}'
            )
    return load_plugin(group, name, base)


def _sensor_table(
    name: str, driver: str, model: type[Sensor], chosen: Mapping[str, Any]
) -> Iterator[str]:
    yield f"\n[sensor.{name}]"
    yield f'driver = "{driver}"'
    yield from _keys(model, chosen, tuple(Sensor.model_fields.keys() - _COMMON_SENSOR_KEYS))
    yield "# Signal checks. They are off until you set them; these values are examples."
    for key, example in _SIGNAL_CHECKS.items():
        yield from _commented(f"# {key} = {_toml(example)}", Sensor.model_fields[key].description)


def _other_sensor_table(name: str, measures: str, driver: str, bus: str | None) -> Iterator[str]:
    model = load_plugin("drivers", driver, Sensor)
    chosen = {**_SENSOR_EXAMPLES.get(driver, {}), "measures": measures, **_OTHER_SENSORS[measures]}
    if driver == "modbus":
        chosen |= _REGISTERS.get(measures, {})
    if "span" in chosen:
        chosen["span"] = _LOOP_SPANS[measures]
    # A loop, or a device with a profile of its own, gives the unit.
    if "span" in chosen or _measures_of(model) == (measures,):
        chosen.pop("unit", None)
    if bus:
        chosen["bus"] = bus
    hidden = {*Sensor.model_fields, "blocking_distance"} - {"interval"}
    if measures == "contact":
        hidden |= {"type", "byte_order", "scale", "offset", "decimals_register", "invalid"}
    yield f"\n[sensor.{name}]"
    yield f'driver = "{driver}"'
    yield from _keys(model, chosen, tuple(hidden))


def _measures_of(model: type[Sensor]) -> tuple[str, ...]:
    return get_args(model.model_fields["measures"].annotation)


def _bus_table(name: str, kind: str) -> list[str]:
    return [
        f"\n[bus.{name}]",
        f'kind = "{kind}"',
        *_keys(load_plugin("buses", kind, BusSettings), {}),
    ]


def _bus_kind(driver: str, sensor: type[Sensor], wanted: str | None) -> str | None:
    if not issubclass(sensor, BusSensor):
        return None
    kind = wanted or sensor.bus_kinds[0 if driver in _USUALLY_ON_TCP else -1]
    if kind not in sensor.bus_kinds:
        raise ValueError(f'"{driver}" needs a bus of kind {" or ".join(sensor.bus_kinds)}')
    return kind


def _level_tables(driver: str, bus: str | None, has_two: bool) -> Iterator[str]:
    sensor = load_plugin("drivers", driver, Sensor)
    chosen = {"datum": UNSURVEYED, **_SENSOR_EXAMPLES.get(driver, {})}
    if bus:
        chosen["bus"] = bus
    yield from _sensor_table("upstream", driver, sensor, chosen)
    if has_two:
        second: dict[str, Any] = {"channel" if "channel" in chosen else "address": 2}
        if driver == "iio":
            second = {"channel": "voltage1"}
        yield from _sensor_table("downstream", driver, sensor, chosen | second)


def _point_table(law_name: str, law: type[Law], inputs: Mapping[str, str]) -> Iterator[str]:
    is_overflow = not (law_name.endswith("-flume") or law_name in _CHANNEL_LAWS)
    chosen: dict[str, Any] = {**inputs, "spills": is_overflow or "spill_switch" in inputs}
    shown = set(_COMMON_POINT_KEYS if law.method is Method.LEVELS else ["cutoff"])
    if law.method is not Method.METER:
        chosen["datum"] = UNSURVEYED
    yield from ("\n[flow.main]", f'law = "{law_name}"')
    hidden = ("max_head", "u_dimensions") if law.method is Method.METER else ()
    yield from _keys(law, _LAW_EXAMPLES.get(law_name, {}), hidden)
    yield from _keys(PointSettings, chosen, tuple(PointSettings.model_fields.keys() - shown))


def _output_table(kind: str, sensors: list[str]) -> Iterator[str]:
    model = _chosen_plugin("outputs", kind, OutputSettings)
    chosen: dict[str, Any] = {}
    if kind == "modbus-server":
        firsts = {name: 200 + 20 * index for index, name in enumerate(sensors)}
        chosen = {"points": {"main": 100}, "sensors": firsts, "station": 0}
    yield from ("\n[output.plc]", f'kind = "{kind}"')
    yield from _keys(model, chosen)


def station_template(
    driver: str, law_name: str | None, bus_kind: str | None = None, extras: Extras | None = None
) -> str:
    """Raises ValueError, with the fix, for a name that is not installed.

    A driver of contacts is given the spill switch, and a flow meter the law "meter" by default.
    """
    extras = extras or Extras()
    sensor = _chosen_plugin("drivers", driver, Sensor)
    can_measure = _measures_of(sensor)
    law_name = law_name or ("meter" if can_measure == ("flow",) else "overflow-pipe")
    law = _chosen_plugin("laws", law_name, Law)
    needed = {"flow"} if law.method is Method.METER else {"level", "distance"}
    is_for_contacts = sensor.model_fields["measures"].default == "contact"
    if not (is_for_contacts or needed.intersection(can_measure)):
        raise ValueError(
            f'"{driver}" measures a {can_measure[0]}, which law "{law_name}" cannot use; choose '
            "another --sensor or --law"
        )
    lines = [
        "# The values below are examples: replace each with what you measure on site.",
        f"# Each {UNSURVEYED} is an elevation to fill in. All are measured from one zero,",
        "# such as the floor of the well. `stillwell probe --staff` finds a sensor's.",
        "# Keys that are commented out show their defaults. Then: stillwell check, probe and run.",
        '# A quantity is a number in SI units, or text with its unit, such as "400 mm".',
        "\n[station]",
        *_keys(StationSettings, {"id": "my-station", "timezone": "UTC"}, ("kernel",)),
    ]
    kind = _bus_kind(driver, sensor, bus_kind)
    bus = "field" if kind else None
    if kind:
        lines += _bus_table("field", kind)
    inputs = {"upstream": "upstream"}
    main_driver = "modbus" if is_for_contacts else driver
    if law.method is Method.METER:
        lines += _other_sensor_table("upstream", "flow", main_driver, bus)
    else:
        lines += _level_tables(main_driver, bus, has_two=law_name in _REACH_LAWS)
    if law_name in _REACH_LAWS:
        inputs["downstream"] = "downstream"

    # By the key of the point that names each: its name, what it measures, and its driver.
    others = {}
    if law.method is Method.VELOCITY:
        others["velocity"] = ("velocity", "velocity", "modbus")
    if extras.spill_switch or is_for_contacts:
        others["spill_switch"] = ("switch", "contact", driver if is_for_contacts else "modbus")
    if extras.rain:
        others["rain"] = ("rain", "rain", "modbus")
    if others and not (kind or "").startswith("modbus"):
        bus = "inputs"
        lines += _bus_table(bus, "modbus-tcp")
    for key, (name, measures, own_driver) in others.items():
        inputs[key] = name
        lines += _other_sensor_table(name, measures, own_driver, bus)
    lines += _point_table(law_name, law, inputs)
    if extras.output:
        lines += _output_table(extras.output, list(inputs.values()))
    lines += ["\n[web]", "# The status page. Remove this table for none.", *_keys(WebSettings, {})]
    lines += ["\n[publisher.scada]", 'kind = "mqtt"', 'url = "mqtt://127.0.0.1:1883"']
    return "\n".join(lines) + "\n"
