"""Units, zones, times, series and marks, wherever a file states them."""

from datetime import UTC, datetime
from functools import partial
from math import nan

import openpyxl
import pytest

from stillwell.errors import InputError
from stillwell.record import Flag
from stillwell.sensors.settings import Sensor
from support.level_files import read_levels

FOOT = 0.3048


@pytest.fixture
def read(tmp_path):
    return partial(read_levels, tmp_path)


def table(header, *rows):
    """Each row follows a time, from 10:00 on 20 August, five minutes apart."""
    lines = (f"2026-08-20 10:{5 * at:02},{row}\n" for at, row in enumerate(rows))
    return f"{header}\n{''.join(lines)}"


@pytest.mark.parametrize(
    ("header", "cell", "metres"),
    [
        ("# Unit: ft\ntime,well", "2", 2 * FOOT),
        ("All values in centimetres\n\ntime,well", "2", 0.02),
        ("well in mm, battery in V\ntime,well,battery", "2,12.5", 0.002),
        ("time,well,unit", "2,ft", 2 * FOOT),
        ("time,well_unit,well,battery,battery_unit", "cm,2,12.5,V", 0.02),
        ("time,well", "2 mm", 0.002),
        ("time,well in", "2", 0.0508),
        ('time,"well, in"', "2", 0.0508),
        ("time,well cmH2O", "2", 0.02),
        ("time,well_ft_Avg", "2", 2 * FOOT),
        ("time,well [mWS]", "2", 2),
        ("time,well (ft above the invert)", "2", 2 * FOOT),
        ("time,well (cm)\n,Mean", "2", 0.02),
        ('time,"well {site=""a"", unit=""cm""}"', "2", 0.02),
        ("Parameter,well\nUnit,cm\nStatistic,Mean", "2", 0.02),
        ("time,well (kPa)", "9.80665", 1),
    ],
)
def test_a_unit_is_used_wherever_it_is_stated(read, header, cell, metres):
    found = read(table(header, cell, cell))
    assert found.levels == pytest.approx([metres] * 2, rel=2e-3)
    assert "(file: " in found.account.partition("well = ")[2]


@pytest.mark.parametrize(
    ("header", "row", "column"),
    [
        ("Surveyed in feet\ntime,well,river", "2,3", None),
        ("Well units: spans\ntime,well", "2", None),
        ("time,Pressure", "2", "Pressure"),
        ("time,well (fathoms)", "2", None),
        ("time,well_in", "2", "well_in"),
        ("time,unit,river,well", "ft,3,2", None),
    ],
)
def test_a_unit_in_doubt_is_asked_for_and_the_option_settles_it(read, header, row, column):
    content = table(header, row, row)
    with pytest.raises(InputError, match="--unit well=UNIT"):
        read(content, column)
    found = read(content, column, unit=["well=cm"])
    assert found.levels == pytest.approx([0.02, 0.02])
    assert "unit cm (option)" in found.account


def test_an_absolute_pressure_is_pointed_out(read):
    assert "includes the air's" in read(table('time,"Abs Pres, kPa"', 104, 105), "Abs").notes


@pytest.mark.parametrize(
    ("header", "row", "utc"),
    [
        ("time,well", "1", "08:00"),
        ("Times are in UTC\ntime,well", "1", "10:00"),
        ("Time Offset = -06:00:00\ntime,well", "1", "16:00"),
        ("Zeitbezug:,MEZ\ntime,well", "1", "09:00"),
        ("time (EST),well", "1", "15:00"),
        ("time (CST/CDT),well", "1", "15:00"),
        ("time (MEZ/MESZ),well", "1", "08:00"),
        ("time (GMT/BST),well", "1", "09:00"),
        ("time (MET/CET),well", "1", "09:00"),
        ("time (AEST),well", "1", "00:00"),
        ("time (America/New_York),well", "1", "14:00"),
        ("time (+01:00),well", "1", "09:00"),
        ("time,UTC offset,well", "-03:00,1", "13:00"),
        ("time,tz_cd,well", "America/Denver,1", "16:00"),
    ],
)
def test_a_zone_is_used_wherever_it_is_stated(read, header, row, utc):
    assert read(table(header, row, row)).clocks[0] == utc


@pytest.mark.parametrize(
    "content",
    [
        table("time (LST),well", 1, 2),
        table("Date.Time..GMT.04.00,well", 1, 2),
        table("Clock checked against GMT\ntime,well", 1, 2),
        # Winter time all year: the hour from 02:00 should come twice.
        "time,well\n" + "".join(f"2025-10-26 0{hour}:00,1\n" for hour in range(6)),
    ],
)
def test_a_zone_in_doubt_is_asked_for_and_the_option_settles_it(read, content):
    with pytest.raises(InputError, match="--timezone"):
        read(content)
    assert "zone UTC+01:00 (option)" in read(content, timezone="UTC+1").account


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("Date,Time,AM/PM", "8/20/2026,11:45,AM", "8/20/2026,1:15,PM"),
        ("time", "20/08/2026 11:45 a. m.", "20/08/2026 1:15 p. m."),
        ("Date,Time", "2026-08-20,1145", "2026-08-20,1315"),
        ("Date,Time", "2026-08-20,11.45.00", "2026-08-20,13.15.00"),
        ("Date,Time", "2026-08-20,11:45", ",13:15"),
        ("Date,Hour,Minute", "2026-08-20,11,45", "2026-08-20,13,15"),
        ("Date,Time", "2026-08-20,1900-01-01 11:45", "2026-08-20,1900-01-01 13:15"),
        ("year,month,day,hour,minute", "2026,8,20,11,45", "2026,8,20,13,15"),
        ("Year,DOY,HHMM", "2026,232,1145", "2026,232,1315"),
        ("date,timestamp", "2026-08-20,2026-08-20 11:45", "2026-08-20,2026-08-20 13:15"),
        ("time", "11:45:00 20/08/2026", "13:15:00 20/08/2026"),
        (
            "Date,Time,uploaded",
            "2026-08-20,1145,2026-08-22 01:00",
            "2026-08-20,1315,2026-08-22 01:01",
        ),
        ("t_stamp", "1787219100000", "1787224500000"),
        ("time", "1787219100000000000", "1787224500000000000"),
        (
            "received,sampled",
            "2026-08-20 15:00,2026-08-20 11:45",
            "2026-08-20 15:01,2026-08-20 13:15",
        ),
    ],
)
def test_a_time_is_found_however_it_is_split(read, header, first, second):
    found = read(f"{header},well\n{first},0.5\n{second},0.6\n")
    assert found.times.tolist() == [1787219100, 1787224500]  # 09:45 and 11:15 UTC


@pytest.mark.parametrize("zone", ["", " (UTC+02:00)"])
def test_two_columns_of_differing_times_are_asked_about(read, zone):
    content = table(f"Start{zone},End{zone},well", "2026-08-20 11:00,1", "2026-08-20 11:05,2")
    content = content.replace("Start", "From time").replace("End", "To time")
    with pytest.raises(InputError, match=r"differing times.*--time HEADER"):
        read(content)
    assert read(content, time=["To time"]).clocks == ["09:00", "09:05"]


def test_unnamed_parts_of_a_time_are_named_in_order(read):
    content = "2026.0;8.0;20.0;11.0;45.0;0.5\n2026.0;8.0;20.0;13.0;15.0;0.6\n"
    found = read(content, "column 6", time=[f"column {at}" for at in range(1, 6)])
    assert found.times.tolist() == [1787219100, 1787224500]


@pytest.mark.parametrize(("form", "days"), [("DD/MM/YYYY", 31), ("MM/DD/YYYY", 1)])
def test_a_date_format_in_the_header_settles_the_order(read, form, days):
    times = read(f"Date ({form}),well\n02/07/2026 10:00,1\n02/08/2026 10:00,1\n").times
    assert times[1] - times[0] == days * 86400


@pytest.mark.parametrize(
    ("header", "cell", "utc"),
    [
        ("year,month,day,hour", "98,8,20,12", "1998-08-20 10:00"),
        ("year,month,day,hour", "26,8,20,12", "2026-08-20 10:00"),
        ("time (MM.DD.YYYY)", "03.04.2026 12:00", "2026-03-04 11:00"),
        ("time", "01. Mrz 2026 12:00", "2026-03-01 11:00"),
        ("time", "03.04.2026 12:00,1\n2026-04-05 12:00", "2026-04-03 10:00"),
    ],
)
def test_dates_that_are_easily_misread(read, header, cell, utc):
    first = read(f"{header},well\n{cell},1\n").times[0]
    assert f"{datetime.fromtimestamp(first, UTC):%Y-%m-%d %H:%M}" == utc


def test_a_day_that_its_year_lacks_is_no_time(read):
    found = read("year,doy,hour,well\n2026,365,1,1\n2026,366,2,2\n2026,0,3,3\n")
    assert found.levels == [1]
    assert "2 rows skipped" in found.notes


def test_a_file_whose_rows_collapse_is_refused(read):
    with pytest.raises(InputError, match=r"most rows share their time.*--time"):
        read("date,well\n" + "".join(f"2026-08-20,0.{at}\n" for at in range(9)))


def test_a_clock_that_has_lost_its_am_and_pm_is_refused(read):
    with pytest.raises(InputError, match="line 4: its clock goes from 12 to 1"):
        read("time,well\n" + "".join(f"2026-08-20 {hour}:30,1\n" for hour in (11, 12, 1, 2)))


def test_a_midnight_with_the_old_date_stays_in_its_place(read):
    found = read("time,well\n2026-08-20 23:50,1\n2026-08-20 0:00,2\n2026-08-21 0:10,3\n")
    assert (found.levels, found.clocks) == ([1, 2, 3], ["21:50", "22:00", "22:10"])
    assert "next midnight" in found.notes


def test_rows_out_of_order_are_counted(read):
    found = read(table("time,well", 1, 2, 3, 4) + "2026-08-20 09:00,5\n")
    assert found.levels == [5, 1, 2, 3, 4]
    assert "1 rows are earlier" in found.notes


@pytest.mark.parametrize(
    ("header", "rows", "column", "choice"),
    [
        ("time,tag,value", ("LT1,1", "IT1,9", "LT1,2", "IT1,8"), "value", "LT1"),
        ("time,site,well", ("North,1", "North,2", "South,9", "South,8"), None, "North"),
        ("time,ID,well", ("02AB1,1", "02AB1,2", "02AB2,9", "02AB2,8"), None, "02AB1"),
        ("time,Parameter/Paramètre,Value", ("46,1.0", "46,2.0", "47,9.0", "47,8.0"), "Value", "46"),
    ],
)
def test_several_series_are_listed_and_one_is_chosen(read, header, rows, column, choice):
    content = table(header, *rows)
    with pytest.raises(InputError, match=f"several series.*{choice}.*--column"):
        read(content, column)
    found = read(content, choice)
    assert found.levels == [1, 2]
    assert "unused series" in found.account


def test_series_under_any_header_are_noticed_where_time_starts_again(read):
    content = table("time,lane,well", "a,1", "a,2") + table("", "b,9", "b,8").lstrip()
    with pytest.raises(InputError, match="several series"):
        read(content)
    assert read(content, where=["lane=b"]).levels == [9, 8]


@pytest.mark.parametrize(("wanted", "other"), [("1.1", "11"), ("-1", "1"), ("A", "A+")])
def test_values_that_differ_only_by_a_sign_or_a_point_are_kept_apart(read, wanted, other):
    rows = (f"1,{wanted}", f"2,{other}")
    assert read(table("time,well,lane", *rows), where=[f"lane={wanted}"]).levels == [1]
    marked = read(table("time,well,flag", *rows), mark=[f"{wanted}=bad"])
    assert marked.levels == pytest.approx([nan, 2], nan_ok=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"encoding": "utf-16"}, "not the encoding"), ({"timezone": "UTC+1:99"}, "not a zone")],
)
def test_an_option_that_cannot_be_right_is_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read(table("time,well", 1, 2), **options)


def test_a_header_that_changes_is_followed(read):
    later = table("time,battery,well (cm)", "12.5,30", "12.4,40").replace("-20", "-21")
    found = read(table("time,well (m),battery", "0.1,12.7", "0.2,12.6") + later)
    assert found.levels == pytest.approx([0.1, 0.2, 0.3, 0.4])


def test_a_logger_that_gains_channels_keeps_its_rows(read):
    found = read(table("time,well", "0.1", "0.2,7.5,3").replace(",", ";"))
    assert found.levels == [0.1, 0.2]
    assert "after the header's last name" in found.notes


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ("Date  Time  well (cm)  Temp (C)", None),
        ("Date Time well cm Temp", None),
        ("timestamp well[cm] temp", None),
        ("Date & Time    Water level (cm)    Water temp", "Water level"),
    ],
)
def test_in_a_table_set_out_with_spaces_each_value_stays_under_its_name(read, content, column):
    rows = ["10:00   41.0   14.2", "10:05          14.3", "10:10   43.0   14.4"]
    found = read("".join([f"{content}\n", *(f"2026-08-20 {row}\n" for row in rows)]), column)
    assert found.levels == pytest.approx([0.41, nan, 0.43], nan_ok=True)


@pytest.mark.parametrize(
    ("header", "good", "doubtful", "bad"),
    [
        ("quality", "Good", "Uncertain", "Comm Fail"),
        ("well_status", "OK", "Estimated", "No echo"),
        ("Qualité", "Bonne", "Douteuse", "Mauvaise"),
        ("OPCQuality", "192", "64", "24"),
        ("well_qc_agg", "1", "3", "4"),
        ("Questionable,IsGood", "False,True", "True,True", "False,False"),
    ],
)
def test_a_files_own_marks_are_heeded(read, header, good, doubtful, bad):
    found = read(table(f"time,well,{header}", f"1,{good}", f"2,{doubtful}", f"3,{bad}"))
    assert found.levels == pytest.approx([1, 2, nan], nan_ok=True)
    assert found.flags[:, 0].tolist() == [0, Flag.DEVICE_WARNING, Flag.DEVICE_FAULT]


def test_an_unknown_mark_is_pointed_out_and_can_be_given_a_meaning(read):
    content = table("time,well,flag", "1,0", "2,7", "3,0")
    assert "--mark" in read(content).notes
    assert read(content, mark=["7=bad"]).levels == pytest.approx([1, nan, 3], nan_ok=True)


@pytest.mark.parametrize(
    ("above", "value", "level"),
    [
        ("", "-9999", nan),
        ("", "999999999", nan),
        ("", "9999", nan),
        ("# Missing value: -1\n", "-1", nan),
        ("NoData = 99.99\n", "99.99", nan),
        ("Missing values: 3\n", "3", 3),
    ],
)
def test_error_values_are_missing(read, above, value, level):
    found = read(table(f"{above}time,well", 1, value, 2))
    assert found.levels == pytest.approx([1, level, 2], nan_ok=True)


@pytest.mark.parametrize(("last", "level"), [("12", nan), ("1270", 1.27)])
def test_a_last_line_is_dropped_only_if_it_was_cut_short(read, last, level):
    found = read(table("time,well (mm)", 1250, 1260, last).rstrip())
    assert found.levels == pytest.approx([1.25, 1.26, level], nan_ok=True)


def test_a_workbook_names_its_other_sheets_and_its_formulas_with_no_value(read, tmp_path):
    book = openpyxl.Workbook()
    for sheet, level in ((book.active, "=1+1"), (book.create_sheet("September"), 3)):
        for row in (["time", "well"], ["2026-08-20 10:00", 1], ["2026-08-20 10:05", level]):
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    content = (tmp_path / "book.xlsx").read_bytes()
    found = read(content)
    assert 'unused sheets: "September"' in found.account
    assert "formulas with no stored value" in found.notes
    assert read(content, sheet="September").levels == [1, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('[{"time": "2026-08-20 10:00", "well": 1}]', "this is JSON"),
        (table("time,well", "ERR", "ERR"), "holds no number"),
        (table("time,well", "0,5", "0,6"), "decimal commas"),
    ],
)
def test_what_cannot_be_read_gets_advice_that_fits(read, content, message):
    with pytest.raises(InputError, match=message) as error:
        read(content)
    assert ("decimal" in str(error.value)) == ("decimal" in message)


def test_a_cell_of_thousands_of_digits_is_missing(read):
    found = read(table("time,well", "0.5", "7" * 5000, "0.6"))
    assert found.levels == pytest.approx([0.5, nan, 0.6], nan_ok=True)


def test_marks_between_digits(read):
    found = read(table("time,well (mm),battery", '"1,250",12.5', "1 260,12.5", "12 70,12.4"))
    assert found.levels == pytest.approx([1.25, 1.26, nan], nan_ok=True)


INSTRUMENTS = {
    "depth": ("cm", (20, 30), (0.2, 0.3)),
    "speed": ("ft/s", (2, 3), (2 * FOOT, 3 * FOOT)),
    "meter": ("m3/h", (36, 72), (0.01, 0.02)),
    "duty": ("", ("Running", "Stopped"), (1, 0)),
    "gauge": ("mm", (1, 2), (0.001, 0.002)),
}


@pytest.mark.parametrize("shape", ["wide", "long"])
def test_every_kind_of_instrument_is_read_from_one_file(read, shape):
    kinds = ("level", "velocity", "flow", "contact", "rain")
    sensors = {name: Sensor(measures=kind) for name, kind in zip(INSTRUMENTS, kinds, strict=True)}
    if shape == "wide":
        header = ",".join(f"{name} {own[0]}".strip() for name, own in INSTRUMENTS.items())
        rows = [",".join(str(own[1][at % 2]) for own in INSTRUMENTS.values()) for at in range(4)]
        content = table(f"time,{header}", *rows)
    else:
        content = "time,tag,value,unit\n" + "".join(
            f"2026-08-20 10:0{at},{name},{written[at % 2]},{unit}\n"
            for at in range(4)
            for name, (unit, written, _) in INSTRUMENTS.items()
        )
    # A sensor with no column must not make the others' rows look like repeats.
    found = read(content, sensors=sensors | {"spare": Sensor()})
    for place, (_, _, in_si) in enumerate(INSTRUMENTS.values()):
        assert found.values[:, place] == pytest.approx(in_si * 2)
    assert not found.notes
