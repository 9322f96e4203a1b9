"""What a report says beside its figures, and the regulators' files. 1 m gives 1 m³/s."""

import csv
import io
import json
import re
import time

import numpy as np
import pytest

from stillwell.errors import InputError
from stillwell.record import iso_time
from stillwell.reports.tables import percent
from support.live import POWER
from support.logbook import command
from support.reports import DAY, HOUR, MIDNIGHT
from support.simulated import SimulatedStation
from support.stations import write_station

SENSORS = '[sensor.well]\n[sensor.gauge]\nmeasures = "rain"'
OVERFLOW = f'[flow.weir]\nupstream = "well"\noutlet_id = "VW1"\nrain = "gauge"\n{POWER}'
RIVER = f'[flow.brook]\nupstream = "well"\ndatum = -2\nspills = false\n{POWER}'


@pytest.fixture
def report(tmp_path):
    """From 28 February to 2 March: a spill across the months, one more, and two gaps."""
    head = 'site = "Mill Lane"\npermit = "AB/12"'
    station = write_station(tmp_path, SENSORS, OVERFLOW, RIVER, station=head)
    lines = ["time,well,gauge"]
    for seconds in np.arange(-DAY, 2 * DAY + 1, 600):
        is_wet = -HOUR <= seconds < 2 * HOUR or 40 * HOUR <= seconds < 40.5 * HOUR
        level = "" if 5 * HOUR < seconds < 8 * HOUR else 0.1 if is_wet else -1
        if not 12 * HOUR < seconds < 18 * HOUR:
            lines.append(f"{iso_time(MIDNIGHT + seconds)},{level},{1.2 * (seconds > 30 * HOUR)}")
    (tmp_path / "levels.csv").write_text("\n".join(lines))
    return lambda *options: command(
        "report", station, "--levels", tmp_path / "levels.csv", *options
    )


def rows(text, **options):
    return list(csv.DictReader(io.StringIO(text), **options))


def test_a_month_has_its_particulars_and_marks_a_spill_across_its_edge(report):
    figures = json.loads(report("--month", "2026-03", "--json"))
    assert (figures["period"]["first_day"], figures["period"]["last_day"]) == (
        "2026-03-01",
        "2026-03-31",
    )
    first, second = figures["points"]["weir"]["spills"]
    assert (first["began_before_period"], second["began_before_period"]) == (True, False)
    assert (first["duration"], first["seconds_in_period"]) == (3 * HOUR, 2 * HOUR)
    for form in ("text", "html"):
        page = report("--month", "2026-03", "--format", form)
        for part in ("Mill Lane", "AB/12", "2026-03-01 to 2026-03-31", "power (coefficient 1"):
            assert part in page
        assert "shown whole, with 2:00:00 inside" in page


def test_gaps_have_their_causes(report):
    gaps = json.loads(report("--from", "2026-03", "--to", "2026-03-03", "--json"))["points"][
        "weir"
    ]["gaps"]
    assert [(gap["start"][11:13], gap["end"][11:13], gap["causes"]) for gap in gaps] == [
        ("05", "08", {"missing": 3 * HOUR}),
        ("12", "18", {"no-records": 6 * HOUR}),
    ]


def test_the_charts_show_the_gaps_on_one_time_axis(report):
    page = report(
        "--point", "weir", "--from", "2026-03-01", "--to", "2026-03-03", "--format", "html"
    )
    hydrograph, bars, _ = re.findall(r"<svg.*?</svg>", page, re.DOTALL)
    ticks = [re.findall(r'x="([\d.]+)"[^>]*"middle">([^<]*)', svg) for svg in (hydrograph, bars)]
    assert ticks[0] == ticks[1]
    (left, _), *_, (right, _) = ticks[0]
    per_hour = (float(right) - float(left)) / 48
    shaded = re.findall(r'class="gap" x="([\d.]+)"[^>]*width="([\d.]+)"', hydrograph)
    hours = [
        (round((float(x) - float(left)) / per_hour), round(float(w) / per_hour)) for x, w in shaded
    ]
    assert [own for own in hours if own[1]] == [(5, 3), (12, 6)] * 2


def test_a_year_has_monthly_totals_that_add_up(report):
    figures = json.loads(report("--year", 2026, "--json"))
    point = figures["points"]["weir"]
    january, february, march, *_ = point["months"]
    assert (len(point["months"]), january["volume"], january["spill_count"]) == (12, None, None)
    assert (february["spill_seconds"], march["spill_seconds"]) == (HOUR, 2.5 * HOUR)
    assert february["volume"] + march["volume"] == pytest.approx(0.1 * 3.5 * HOUR)
    assert (february["spill_count"], march["spill_count"], point["spill_count"]) == (1, 1, 2)
    assert february["edm_count"] + march["edm_count"] == point["edm_count"] == 2
    assert figures["rain"]["gauge"]["months"][2]["depth"] == pytest.approx(0.0012)


@pytest.mark.parametrize("form", ["text", "html"])
def test_a_river_has_no_spills(report, form):
    assert "spill" not in report("--point", "brook", "--year", 2026, "--format", form).lower()


@pytest.mark.parametrize(
    ("options", "first", "last"),
    [
        (["--from", "yesterday", "--to", "today"], "2026-03-01", "2026-03-01"),
        (["--month", "last"], "2026-02-01", "2026-02-28"),
        (["--from", "2026-02", "--to", "2026-04"], "2026-02-01", "2026-03-31"),
    ],
)
def test_ways_to_name_a_period(report, monkeypatch, options, first, last):
    monkeypatch.setattr(time, "time", lambda: MIDNIGHT + 1.5 * DAY)
    period = json.loads(report(*options, "--json"))["period"]
    assert (period["first_day"], period["last_day"]) == (first, last)


@pytest.mark.parametrize(
    "options",
    [
        ["--month", "2026-13"],
        ["--year", "26"],
        ["--year", 2026, "--from", "today"],
        ["--format", "england-annual"],
    ],
)
def test_a_period_that_makes_no_sense_is_refused(report, options):
    with pytest.raises(InputError, match=r"--month|--year"):
        report(*options)


def test_spills_as_csv(report):
    first, second = rows(report("--month", "2026-03", "--format", "spills"))
    assert (first["start"], first["began_before_period"]) == ("2026-02-28T23:00:00.000Z", "1")
    assert (second["duration"], float(second["volume"]), second["dry_day"]) == ("1800", 180, "0")


def test_englands_returns(report):
    assert report("--month", "2026-03", "--format", "england-spills").splitlines() == [
        "Unique ID,Site Name,Discharge Start (GMT),Discharge Stop (GMT)",
        "VW1,Mill Lane,2026-03-01T00:00:00.000Z,2026-03-01T02:00:00.000Z",
        "VW1,Mill Lane,2026-03-02T16:00:00.000Z,2026-03-02T16:30:00.000Z",
    ]
    # 63 of the year's 8760 hours were measured.
    row = report("--year", 2026, "--format", "england-annual").splitlines()[1:]
    assert row == ["VW1,Mill Lane,AB/12,03:30:00,2,,2026,0.71,no-records"]


def test_the_french_daily_table(report):
    text = report(
        "--point", "weir", "--from", "2026-03-02", "--to", "2026-03-05", "--format", "france-daily"
    )
    measured, _, empty = (list(row.values()) for row in rows(text, delimiter=";"))
    assert measured[:6] == ["2026-03-02", "VW1", "180,000", "30,0", "1,2", "oui"]
    assert empty[2:8] == [""] * 6


@pytest.mark.parametrize(
    ("form", "columns"),
    [
        ("spills", [0]),
        ("england-spills", [0, 1]),
        ("england-annual", [0, 1, 2]),
        ("france-daily", [1]),
    ],
)
@pytest.mark.parametrize(("text", "cell"), [("<b>=1+1", "<b>=1+1"), ('=1+1;"é",2', '\'=1+1;"é",2')])
def test_names_stay_text_in_a_regulators_file(tmp_path, form, columns, text, cell):
    point = f"[flow.'{text}']\nupstream = 'well'\n{POWER}"
    head = f"site = '{text}'\npermit = '{text}'"
    station = write_station(tmp_path, "[sensor.well]", point, station=head)
    levels = tmp_path / "levels.csv"
    levels.write_text("time,well\n2026-01-01 10:00,0.5\n2026-01-01 10:01,0.5\n")
    output = command("report", station, "--levels", levels, "--year", 2026, "--format", form)
    header, row, *_ = csv.reader(io.StringIO(output), delimiter=";" if "france" in form else ",")
    assert len(row) == len(header)
    assert {row[column] for column in columns} == {cell}


def test_a_net_volume_says_so_and_a_day_without_a_gauge_does_not_pass_for_dry(tmp_path):
    sensors = '[sensor.mag]\nmeasures = "flow"\n[sensor.gauge]\nmeasures = "rain"'
    station = write_station(tmp_path, sensors, '[flow.out]\nlaw = "meter"\nupstream = "mag"')
    lines = ["time,mag,gauge"]
    for seconds in range(0, 3 * DAY + 1, 600):
        # 360 m³ out in the third hour, and 72 m³ back in the sixth.
        flow = {2: 0.1, 5: -0.02}.get(seconds // HOUR, 0)
        lines.append(
            f"{iso_time(MIDNIGHT + seconds)},{flow},{'' if DAY < seconds < 2 * DAY else 0}"
        )
    (tmp_path / "levels.csv").write_text("\n".join(lines))
    arguments = ("report", station, "--levels", tmp_path / "levels.csv", "--format")
    for form in ("text", "html"):
        page = command(*arguments, form)
        assert "288.0 m³ net" in page
        assert "360.0 m³ flowed forwards, and 72.0 m³ flowed back" in page
    rain = page.partition("gauge: rain")[2]
    assert re.findall(r"<td>(2026-03-\d\d)</td><td>(.)", rain) == [("2026-03-02", "–")]
    assert "Left out: 363 days that were not measured" in command(
        *arguments, "html", "--year", 2026
    )


def test_changes_of_settings_are_listed_but_not_a_publishers_secrets(tmp_path, monkeypatch):
    point = f'[flow.weir]\nupstream = "well"\ndatum = "10 cm"\n{POWER}'
    link = '[publisher.scada]\nkind = "mqtt"\nurl = "mqtt://127.0.0.1:1"\nusername = "first"'
    path = write_station(tmp_path, "[sensor.well]", point, link, station="interval = 3600")
    box = SimulatedStation(path, monkeypatch).start()
    box.run(DAY, 0.5)
    box.reload('"10 cm"', '"20 cm"')
    box.reload("first", "second")
    box.run(2 * HOUR, 0.5)
    text = command("report", path)
    assert "flow.weir.datum: 10 cm → 20 cm" in text
    assert ("[publisher.scada]" in text, "second" in text) == (True, False)
    assert "datum at 0.100 m" in command("report", path, "--to", "2026-03-02")
    assert "were recomputed" in command("report", path, "--recompute", "--format", "html")


def test_a_coverage_never_shows_as_none_or_all_unless_it_is():
    shown = [percent(share) for share in (0, 0.0003, 0.001, 0.9996, 1)]
    assert shown == ["0.0 %", "<0.1 %", "0.1 %", "99.9 %", "100.0 %"]
