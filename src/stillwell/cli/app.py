"""The commands. Each imports what it needs when called, so that none waits for the others."""

import typer

from stillwell.cli.backup import backup, restore
from stillwell.cli.calibrate import calibrate
from stillwell.cli.check import check
from stillwell.cli.convert import convert
from stillwell.cli.demo import demo
from stillwell.cli.export import export
from stillwell.cli.fit import fit
from stillwell.cli.flow import flow
from stillwell.cli.gauging import gauging
from stillwell.cli.init import init
from stillwell.cli.interlab import interlab
from stillwell.cli.logbook import logbook
from stillwell.cli.probe import probe
from stillwell.cli.report import report
from stillwell.cli.reset import reset
from stillwell.cli.run import reload, run
from stillwell.cli.status import status
from stillwell.cli.table import table
from stillwell.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (demo, init, check, probe, run, reload, status):
    app.command()(command)
for figures_command in (flow, table, convert, report, export, reset):
    app.command()(figures_command)
app.add_typer(logbook, name="logbook")
for upkeep_command in (backup, restore):
    app.command(rich_help_panel="Keeping the data safe")(upkeep_command)
for office_command in (gauging, interlab, fit, calibrate):
    app.command(rich_help_panel="From gaugings to a rating")(office_command)


@app.callback(invoke_without_command=True)
def _options(version: bool = typer.Option(False, "--version", help="Show the version.")) -> None:
    """Water levels to flows, each with its 95 % interval, for SCADA and for reports."""
    if version:
        print(f"stillwell {__version__}")
        raise typer.Exit
