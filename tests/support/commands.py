"""Commands run in this process: that saves a second each, and a test may command their clock."""

import csv
import io
import json

from typer.testing import CliRunner

from stillwell.cli.app import app


def command(*arguments):
    """What it prints. An InputError is raised as it is."""
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def command_json(*arguments):
    return json.loads(command(*arguments, "--json"))


def exported(station, *options):
    return list(csv.DictReader(io.StringIO(command("export", station, *options))))
