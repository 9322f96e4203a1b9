import dataclasses
import re
import runpy
import shutil
import tomllib
from contextlib import suppress

import pytest
import typer

from stillwell import status
from stillwell.cli.app import app
from stillwell.record import flag_names
from stillwell.station.reader import read_station_file
from stillwell.totals.figures import SpillFigures
from stillwell_sim import cli as simulator
from support.manual import PAGES, Command, as_toml, blocks, commands, enter, prose, shows
from support.stations import CHECKOUT

TEXTS = {page: page.read_text("utf-8") for page in PAGES}
PROGRAM = typer.main.get_command(app)
# Their commands are run on a live station, in end_to_end/test_walk_through.py.
LIVE_PAGES = ("commissioning", "modbus-server", "health", "mqtt", "logbook", "operations")


def for_each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(CHECKOUT)))


def test_the_reference_matches_the_settings_models():
    generated = runpy.run_path(str(CHECKOUT / "docs/make_reference.py"))["reference"]()
    assert TEXTS[CHECKOUT / "docs/reference.md"] == generated, "run `make docs`"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(TEXTS[page]), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def links(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(TEXTS[page])):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


@for_each(PAGES)
def test_links_lead_to_a_file_and_a_heading(page):
    for path, anchor in links(page):
        assert path.exists()
        assert not anchor or anchor in anchors(path), f"{path.name}#{anchor}"


def test_every_page_is_in_the_index():
    indexes = (CHECKOUT / "README.md", CHECKOUT / "docs/laws/README.md")
    listed = {path for index in indexes for path, _ in links(index)}
    assert set(PAGES) - listed - set(indexes) == set()


def test_the_source_and_the_tests_that_the_architecture_names_exist():
    names = re.findall(r"`(\w+/[\w/]+\.py)`", TEXTS[CHECKOUT / "docs/architecture.md"])
    roots = (CHECKOUT, CHECKOUT / "src/stillwell", CHECKOUT / "tests")
    assert [name for name in names if not any((root / name).exists() for root in roots)] == []


def parse_stillwell(words, is_whole):
    """Prose may name a command without its arguments, but never with a flag that it lacks."""
    command = PROGRAM
    while words and hasattr(command, "commands") and not words[0].startswith("-"):
        command = command.commands[words[0]]
        words = words[1:]
    flags = {flag for parameter in command.params for flag in parameter.opts} | {"--help"}
    assert {word for word in words if word.startswith("--")} <= flags
    if is_whole:
        with suppress(typer.Exit):
            command.make_context("stillwell", words)


def parse(words, is_whole):
    if ">" in words:
        words = words[: words.index(">")]
    match words:
        case ["sudo", "-u", _, *rest] | ["sudo", *rest]:
            parse(rest, is_whole)
        case ["stillwell", *rest]:
            parse_stillwell(rest, is_whole)
        case ["stillwell-sim", *rest]:
            simulator._parser().parse_args(rest)
        case ["make", target, *_]:
            assert f"\n{target}:" in (CHECKOUT / "Makefile").read_text("utf-8")
        case ["deploy/install.sh", *rest]:
            script = (CHECKOUT / "deploy/install.sh").read_text("utf-8")
            assert all(word in script for word in rest if word.startswith("--"))
        case ["systemctl", *rest] if rest:
            assert rest[-1] == "stillwell" or len(rest) == 1


@for_each(PAGES)
def test_every_command_parses(page):
    for command in commands(TEXTS[page]):
        parse(command.words, is_whole=True)
    for span in re.findall(r"`([^`]+)`", prose(TEXTS[page])):
        if span.startswith(("stillwell ", "stillwell-sim ", "sudo ", "make ")):
            parse(Command(span).words, is_whole=False)
        elif span.split()[0] in PROGRAM.commands and " --" in span:
            parse_stillwell(Command(span).words, is_whole=False)


def offline_commands(page):
    """Those that end by themselves, and need no device or daemon."""
    if page.stem in LIVE_PAGES:
        return []
    typed = commands(TEXTS[page])
    return [own for own in typed if re.match(r"stillwell (?!run).*configs/", own.line)]


@for_each([page for page in PAGES if offline_commands(page)])
def test_commands_on_the_examples_run_as_written(page, tmp_path, monkeypatch):
    shutil.copytree(CHECKOUT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    for command in offline_commands(page):
        exit_status, output = enter(command)
        assert exit_status == 0, output
        assert shows(output, command.sample), output


@pytest.mark.parametrize("name", ["python.md", "simulators.md"])
def test_python_examples_run(name, tmp_path, monkeypatch, capsys):
    shutil.copytree(CHECKOUT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    (example,) = blocks(TEXTS[CHECKOUT / "docs" / name], "python")
    exec(example, {})
    assert capsys.readouterr().out


def with_example(example, folder):
    """The tables of an example station, with those of `example` added or put in their place."""
    station = tomllib.loads((CHECKOUT / "configs/overflow-tcp.toml").read_text("utf-8"))
    if example.startswith("# radar.toml"):
        (folder / "radar.toml").write_text(example, "utf-8")
        example = '[sensor.radar]\ndriver = "modbus-profile"\nprofile = "radar.toml"\n'
        example += 'bus = "plc"\naddress = 2\nmeasures = "distance"'
    for section, tables in tomllib.loads(example).items():
        station[section] = station.get(section, {}) | tables
    for name in re.findall(r'(?<!pro)file = "(.*?)"', example):
        shutil.copy(CHECKOUT / "configs/overflow-rating.csv", folder / name)
    return as_toml(station)


# The plugins' page has a package, which end_to_end/test_daemon.py installs.
@for_each([page for page in PAGES if blocks(TEXTS[page], "toml") and page.stem != "plugins"])
def test_examples_of_station_files_are_accepted(page, tmp_path):
    path = tmp_path / "station.toml"
    for example in blocks(TEXTS[page], "toml"):
        path.write_text(with_example(example, tmp_path), "utf-8")
        assert read_station_file(path, is_draft=True).points


def test_every_flag_is_explained():
    page = (CHECKOUT / "docs/records.md").read_text("utf-8")
    assert [name for name in flag_names(-1) if f"`{name}`" not in page] == []


def test_every_field_of_the_status_and_of_a_spill_is_explained():
    pages = "".join(
        (CHECKOUT / f"docs/{name}.md").read_text("utf-8") for name in ("payloads", "wells")
    )
    kinds = [SpillFigures, *filter(dataclasses.is_dataclass, vars(status).values())]
    names = {field.name for kind in kinds for field in dataclasses.fields(kind)}
    assert sorted(name for name in names if f"`{name}`" not in pages) == []
