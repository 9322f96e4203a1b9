"""`stillwell demo`: the real daemon between a simulated station and an embedded broker."""

import math
from importlib.util import find_spec
from typing import Annotated

import typer

from stillwell.errors import InputError


def demo(
    duration: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="Stop this long after the first record, not at Ctrl-C."
        ),
    ] = None,
) -> None:
    """Watch a simulated pumping station spill in a storm. Needs no hardware and no broker."""
    if duration is not None and not duration > 0:
        raise InputError(f"--duration: write a number of seconds above 0, not {duration:g}")
    if find_spec("amqtt") is None:
        raise InputError(
            "the demo needs its embedded broker: install Stillwell with the extra `demo` "
            "(in its source folder: pip install '.[demo]'), or run: pip install 'amqtt==0.12.*'"
        )
    from stillwell.demo.processes import DemoError
    from stillwell.demo.running import run_demo

    try:
        run_demo(duration or math.inf)
    except DemoError as error:
        typer.echo(error, err=True)
        raise typer.Exit(1) from None
