"""Reads the names that outside programs rely on from the installed package."""

import re
import runpy
import subprocess
import sys
from importlib.metadata import entry_points

import typer

from stillwell.cli.app import app
from support.stations import CHECKOUT

NAMED_BY_USERS = ("points", "sensors", "wells", "alarms", "publishers")


def commands():
    top = typer.main.get_command(app)
    found = {}
    for name, command in {"stillwell": top, **top.commands}.items():
        found[name] = {"arguments": 0, "options": []}
        for parameter in command.params:
            if parameter.param_type_name == "argument":
                found[name]["arguments"] += 1
            else:
                found[name]["options"] += parameter.opts
    usage = subprocess.check_output([sys.executable, "-m", "stillwell_sim", "--help"], text=True)
    options = sorted(set(re.findall(r"--[a-z][\w-]*", usage)))
    return found | {"stillwell-sim": {"arguments": 0, "options": options}}


def plugin_names():
    groups = (f"stillwell.{group}" for group in ("buses", "drivers", "laws", "publishers"))
    return {group: sorted(entry_points(group=group).names) for group in groups}


def station_file_keys():
    """The keys under each heading of the reference, which is made from the settings models."""
    reference = runpy.run_path(str(CHECKOUT / "docs/make_reference.py"))["reference"]()
    found = {}
    for section in re.split(r"^#+ ", reference, flags=re.MULTILINE):
        heading, _, body = section.partition("\n")
        keys = re.findall(r"^\| `(\w+)` \|", body, re.MULTILINE)
        for shared in re.findall(r"^\[Shared keys\].*", body, re.MULTILINE):
            keys += re.findall(r"`(\w+)`", shared)
        if keys:
            found[heading] = keys
    return found


def key_paths(value, path=""):
    """Every key of a JSON value as a dotted path, with * for a name from the station file."""
    paths = set()
    if isinstance(value, list):
        for item in value:
            paths |= key_paths(item, path)
    elif isinstance(value, dict):
        for key, item in value.items():
            is_name = path.removesuffix(".") in NAMED_BY_USERS
            own = path + ("*" if is_name else key)
            paths |= {own} | key_paths(item, f"{own}.")
    return paths
