"""Ratings, gaugings, sections and results: no column or unit is guessed or dropped in silence."""

import openpyxl
import pytest

from stillwell.errors import InputError
from stillwell.files.options import TableOptions
from stillwell.rating import appending
from stillwell.rating.gauging_files import read_gauging
from stillwell.rating.gaugings import read_gaugings
from stillwell.rating.interlab_files import read_results
from support.laws import law

FOOT = 0.3048
CFS = FOOT**3


@pytest.fixture
def file(tmp_path):
    def write(content, name="table.csv"):
        (tmp_path / name).write_text(content, encoding="utf-8")
        return tmp_path / name

    return write


def flow_at(path, head, **settings):
    rating = law("table", file=path, **settings)
    assert not rating.warnings()
    return float(rating.evaluate(head).flow.item())


@pytest.mark.parametrize(
    ("content", "head", "flow"),
    [
        ("head_mm,flow_lps\n100,2\n200,9\n", 0.2, 0.009),
        ("H_m,Q_m3h\n0.1,9\n0.2,36\n", 0.2, 0.01),
        ("Feet,CFS\n1,2\n2,9\n", 2 * FOOT, 9 * CFS),
        ("l/s;cm\n2;10\n9;20\n", 0.2, 0.009),
        ("Head in,Flow Ml/d\n5,2\n10,8.64\n", 0.254, 0.1),
        ("Head (m),Flow KLD\n0.1,200\n0.2,864\n", 0.2, 0.01),
        ("Hauteur (mètres);Débit (m3/j)\n0,1;200\n0,2;864\n", 0.2, 0.01),
        ("Caudal,Altura\n0.02,0.1\n0.07,0.2\n", 0.2, 0.07),
        ("Weir B: head in cm, flow in l/sec\nHead,Flow\n10,2\n20,9\n", 0.2, 0.009),
        ("Head (ft),Head (m),CFS,L/S\n1,0.305,1,28.3\n2,0.610,3,85.0\n", 2 * FOOT, 3 * CFS),
        ('head,flow,remark\n0.1,2,"silted,\nthen cleared"\n0.2,9,\n', 0.2, 9),
        ("Head (mm) Flow (l/s)\n100 2\n200 9\n", 0.2, 0.009),
        ("h (cm),10,20,30\nQ (l/s),2,9,20\n", 0.2, 0.009),
        ("Flow in l/s\nHead (cm),0,2,4,6,8\n0,0,1,2,3,4\n10,5,6,7,8,9\n", 0.14, 0.007),
        ("h (cm),Q (l/s),h (cm),Q (l/s)\n10,2,30,20\n20,9,40,35\n", 0.3, 0.02),
    ],
)
def test_a_rating_is_read_as_it_is_stated(file, content, head, flow):
    assert flow_at(file(content), head) == pytest.approx(flow)


@pytest.mark.parametrize(
    ("content", "key", "settings"),
    [
        ("head,Flow BPD\n0.1,2\n0.2,9\n", "units", {"units": {"flow": "l/s"}}),
        ("head (m),flow\n0.1,2\n0.2,9\nFlows in l/s\n", "units", {"units": {"flow": "l/s"}}),
        (
            "a,b\n0.001,0.1\n0.009,0.2\n0.04,0.3\n",
            "columns",
            {"columns": {"head": "b", "flow": "a"}},
        ),
        (
            "curve,head,flow\nold,0.05,0.001\nnew,0.1,0.002\nnew,0.2,0.009\n",
            "where",
            {"where": {"curve": "new"}},
        ),
    ],
)
def test_a_doubt_about_a_rating_is_a_warning_that_a_key_settles(file, content, key, settings):
    path = file(content)
    assert f"{key} = {{" in "".join(law("table", file=path).warnings())
    assert flow_at(path, 0.2, **settings) == pytest.approx(0.009)


def test_a_workbooks_percent_cell_is_what_it_shows(tmp_path):
    book = openpyxl.Workbook()
    for row in (["stage", "discharge", "uncertainty (%)"], [0.5, 2, 0.08], [1, 6, 8]):
        book.active.append(row)
    book.active["C2"].number_format = "0%"
    book.save(tmp_path / "book.xlsx")
    assert read_gaugings(tmp_path / "book.xlsx").u_flow == pytest.approx([0.08, 0.24])


@pytest.mark.parametrize("header", ["uncertainty (%)", "uncertainty"])
def test_shares_where_percent_are_expected_are_asked_about(file, header):
    path = file(f"stage,discharge,{header}\n0.5,2,0.2\n1,6,0.08\n2,10,0.6\n")
    with pytest.raises(InputError, match=r"line 2.*may mean 20 %.*--unit uncertainty=m/m"):
        read_gaugings(path, options=TableOptions())
    for unit, u_flow in (("m/m", [0.2, 0.24, 3]), ("%", [0.002, 0.0024, 0.03])):
        read = read_gaugings(path, options=TableOptions(units={"uncertainty": unit}))
        assert read.u_flow == pytest.approx(u_flow)


def test_a_lone_share_among_percent_is_pointed_out_unless_its_cell_says_percent(file):
    for cell, notes in (("0.2", 1), ("0.2 %", 0)):
        said = []
        path = file(f"stage,discharge,uncertainty (%)\n0.5,2,7\n1,6,{cell}\n2,10,5\n")
        read_gaugings(path, options=TableOptions(say=said.append))
        assert sum("line 3" in line and "may mean 20 %" in line for line in said) == notes


def test_shares_under_percent_in_a_rating_are_a_warning(file):
    path = file("head,flow,uncertainty (%)\n0.1,2,0.2\n0.2,9,0.1\n")
    assert 'units = { uncertainty = "m/m" }' in "".join(law("table", file=path).warnings())
    assert flow_at(path, 0.2, units={"uncertainty": "m/m"}) == pytest.approx(9)


# Each holds 2 ft and 50 ft³/s within 5 %, then a gauging that is not to be used.
@pytest.mark.parametrize(
    "content",
    [
        "stage (ft),discharge (cfs),U95 (%),Used\n2,50,5,true\n3,70,5,false\n",
        "Date/Heure;Hauteur d'eau;Débit;Incertitude du débit (%);Actif ?\n"
        "2026-02-20 09:00:00;0.6096;1.4158423;5;true\n2026-02-21 09:00:00;1;2;5;false\n",
        "# USGS\nsite_no\tq_meas_used_fg\tgage_height_va\tdischarge_va\tmeasured_rating_diff\n"
        "15s\t1s\t12s\t12s\t12s\n1\tYes\t2.00\t50\tGood\n1\tNo\t3.00\t70\tFair\n",
        "field_visit_id,parameter_code,reading_type,value,unit_of_measure,measurement_rated\n"
        "a,00065,ReferencePrimary,1.9,ft,\na,00060,Discharge,50,ft^3/s,Good\n"
        "b,00060,Discharge,70,ft^3/s,Fair\na,00065,MeanGageHeight,2.0,ft,\n",
    ],
    ids=["plain", "BaRatinAGE in French", "USGS RDB", "USGS API"],
)
def test_lists_of_gaugings(file, content):
    read = read_gaugings(file(content))
    assert read.active.tolist() == [True, False]
    expected = (2 * FOOT, 50 * CFS, 0.025 * 50 * CFS)
    assert (read.stage[0], read.flow[0], read.u_flow[0]) == pytest.approx(expected)


def test_a_column_that_may_matter_is_pointed_out(file):
    said = []
    path = file("stage,q,Meter error,Keep\n1,2,5,yes\n2,3,5,no\n")
    read_gaugings(path, options=TableOptions(say=said.append))
    assert 'unused columns: "Meter error", "Keep"' in said[0]
    assert '--column "uncertainty=Meter error"' in said[1]
    assert "--column active=Keep" in said[2]


def test_two_stations_gaugings_are_not_fitted_together(file):
    path = file("site,stage,q\nNorth,1,2\nSouth,2,3\n")
    with pytest.raises(InputError, match=r'where = \{ site = "North" \}'):
        read_gaugings(path)


@pytest.mark.parametrize(
    ("listed", "rating", "units"),
    [
        ("stage (ft),q (cfs),uncertainty\n1,10,5\n3,90,5\n", None, {}),
        ("Stage in ft, discharge in cfs\nstage,q,uncertainty\n1,10,5\n3,90,5\n", None, {}),
        ("stage,q,uncertainty\n1,10,5\n3,90,5\n", 'stage_unit = "ft"\nflow_unit = "cfs"', {}),
        ("stage,q,uncertainty\n1,10,5\n3,90,5\n", None, {"stage": "ft", "discharge": "cfs"}),
    ],
)
def test_a_gauging_is_appended_in_the_lists_own_units(file, listed, rating, units):
    path = file(listed)
    if rating:
        file(f'gaugings = "{path.name}"\nmethod = "polynomial"\n{rating}', "rating.toml")
    new = appending.NewGauging(None, 2 * FOOT, 50 * CFS, 0.03)
    appending.append(appending.destination(path, units, print), new)
    assert path.read_text() == listed + "2,50,6\n"


def test_a_list_that_seems_to_be_in_other_units_is_not_appended_to(file):
    path = file(listed := "stage,q,uncertainty\n1,10,5\n3,90,5\n")
    new = appending.NewGauging(None, 2 * FOOT, 50 * CFS, 0.03)
    with pytest.raises(InputError, match=r"ft and cfs.*--append-unit"):
        appending.append(appending.destination(path, {}, print), new)
    assert path.read_text() == listed


# Two verticals, each 2 wide and 1 deep with a mean velocity of 0.5: a flow of 2.
@pytest.mark.parametrize(
    ("content", "flow"),
    [
        ("Station,Tape (m),Depth,Velocity\n1,0,0,\n2,2,1,0.5\n3,4,1,0.5\n4,6,0,\n", 2),
        ("x,depth,v0.6,Vel 0.2 depth,Vel 0.8 depth\n0,0,,,\n2,1,.5,,\n4,1,,.6,.4\n6,0,,,\n", 2),
        (
            "Distance from initial point (ft),Depth (ft),V20 (fps),V80 (fps)\n"
            "0,0,LEW,\n2,1,0.6,0.4\n4,1,0.6,0.4\n6,0,REW,\n",
            2 * CFS,
        ),
        (
            "Unit_System   English Units\nTotal_Discharge   2 ft^3/s\n\n"
            "St Clock Loc Depth IceD %Dep MeasD Npts Vel CorrFact MeanV\n"
            "() () (ft) (ft) (ft) (*D) (ft) () (ft/s) () (ft/s)\n"
            "00 09:00 0.0 0.0 0.0 0.0 0.0  0 0.0 1.0 0.0\n"
            "01 09:01 2.0 1.0 0.0 0.6 0.4 40 0.5 1.0 0.5\n"
            "02 09:02 4.0 1.0 0.0 0.2 0.8 40 0.6 1.0 0.5\n"
            "02 09:03 4.0 1.0 0.0 0.8 0.2 40 0.4 1.0 0.5\n"
            "03 09:04 6.0 0.0 0.0 0.0 0.0  0 0.0 1.0 0.0\n",
            2 * CFS,
        ),
        (
            "AquaCalc Pro\nMeasure standard:, SAE\n\nVERT,DIST,TDPTH,IDRFT,OBS,TIME,OVEL,VVEL\n"
            "1,0,0,0,E,,,0.0\n2,2,1,0,o6,40.1,0.5,0.5\n3,4,1,0,o6,40.2,0.5,0.5\n4,6,0,0,E,,,0.0\n",
            2 * CFS,
        ),
    ],
    ids=["numbered", "two points", "banks in words", "FlowTracker .dis", "AquaCalc"],
)
def test_sections(file, content, flow):
    assert read_gauging(file(content)).flow == pytest.approx(flow)


@pytest.mark.parametrize(
    ("header", "option", "options", "flow"),
    [
        ("x (ft),depth (ft),velocity", "--unit", {"units": {"velocity": "ft/sec"}}, 2 * CFS),
        ("x,sounding,velocity", "--column", {"columns": {"depth": "sounding"}}, 2),
    ],
)
def test_a_doubt_about_a_section_names_its_option(file, header, option, options, flow):
    path = file(f"{header}\n0,0,\n2,1,0.5\n4,1,0.5\n6,0,\n")
    with pytest.raises(InputError, match=option):
        read_gauging(path)
    assert read_gauging(path, TableOptions(**options)).flow == pytest.approx(flow)


def test_a_point_saved_as_a_share_is_not_taken_for_the_surface(file):
    path = file("x,depth,point (%),velocity\n0,0,,\n2,1,0.6,0.5\n4,1,0.6,0.5\n6,0,,\n")
    with pytest.raises(InputError, match="--unit point=m/m"):
        read_gauging(path)
    assert read_gauging(path, TableOptions(units={"point": "m/m"})).flow == pytest.approx(2)


def test_an_error_value_is_no_stage_of_a_section(file):
    path = file("x,depth,velocity,stage\n0,0,,-9999\n2,1,0.5,1.2\n4,0,,\n")
    assert read_gauging(path).stages == (1.2,)


def test_transects_numbers_are_not_taken_for_their_results(file):
    path = file("team,transect,Total Q (m3/s)\nA,1,7.5\nA,2,7.7\nB,1,7.1\nB,2,7.2\n")
    assert read_results(path) == {"": {"A": [7.5, 7.7], "B": [7.1, 7.2]}}
