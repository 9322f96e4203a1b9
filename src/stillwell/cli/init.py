"""`stillwell init`."""

from pathlib import Path
from typing import Annotated

import typer

from stillwell.cli.output import note, print_columns
from stillwell.errors import InputError, unwritable
from stillwell.plugins import plugin_names


def _create(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(
            f"{path}: it exists already, and is left as it is; choose another name"
        ) from None
    except OSError as error:
        raise unwritable(path, error) from None
    note(f"wrote {path}")


def init(
    path: Annotated[
        Path | None,
        typer.Argument(metavar="FILE", help="Where to write; default: standard output."),
    ] = None,
    sensor: Annotated[
        str,
        typer.Option(
            "--sensor",
            "--driver",
            metavar="DRIVER",
            help=f"One of: {', '.join(plugin_names('drivers'))}.",
        ),
    ] = "modbus",
    law: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help=f"One of: {', '.join(plugin_names('laws'))}. "
            "Default: overflow-pipe, or meter for a flow meter.",
            show_default=False,
        ),
    ] = None,
    bus: Annotated[
        str | None,
        typer.Option(
            metavar="KIND", help="modbus-tcp or modbus-rtu, where the sensor allows both."
        ),
    ] = None,
    spill_switch: Annotated[
        bool, typer.Option("--spill-switch", help="Add a contact that says when it spills.")
    ] = False,
    rain: Annotated[bool, typer.Option("--rain", help="Add a rain gauge.")] = False,
    output: Annotated[
        str | None,
        typer.Option(
            metavar="KIND", help=f"Add an output for a PLC: {', '.join(plugin_names('outputs'))}."
        ),
    ] = None,
    listing: Annotated[
        bool, typer.Option("--list", help="Describe each driver and law, instead.")
    ] = False,
) -> None:
    """Write a commented station file for a chosen sensor and law."""
    from stillwell.commissioning.template import COMPANIONS, Extras, catalogue, station_template

    if listing:
        for option, group in (("--sensor", "drivers"), ("--law", "laws")):
            print(option)
            print_columns(catalogue(group).items(), "<<")
        return
    try:
        text = station_template(sensor, law, bus, Extras(spill_switch, rain, output))
    except ValueError as error:
        raise InputError(str(error)) from None
    if path is None:
        print(text, end="")
    else:
        _create(path, text)
    for name, content in COMPANIONS.items():
        companion = path.with_name(name) if path else Path(name)
        if f'"{name}"' in text and not companion.exists():
            _create(companion, content)
