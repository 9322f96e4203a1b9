import json
import math
import zipfile

import numpy as np
import pytest

from stillwell.errors import InputError
from stillwell.rating import gauging_budgets as budgets
from stillwell.rating.gauging_files import read_gauging
from stillwell.rating.gaugings import read_gaugings
from stillwell.rating.velocity_area import Gauging, Vertical, mean_velocity
from support.stations import stillwell, stillwell_json

# By hand: mid-section 1×1×0.5 + 1×2×1 + 1×1×0.5 = 3; mean-section 2×(0.5×0.25 + 1.5×0.75) = 2.5.
WIDE = "position,depth,v0.2,v0.6,v0.8\n0,0,,,\n1,1,,0.5,\n2,2,1.2,,0.8\n3,1,,0.5,\n4,0,,,\n"
LONG = (
    "Distance (cm);Depth (cm);Point;Velocity\n400;0;;\n300;100;0,6;0,5\n200;200;0,2;1,2\n"
    "200;200;0,8;0,8\n100;100;0,6;0,5\n0;0;;\n"
)
MF_PRO = (
    "Model: MF pro\nFilter: FPA  Parameter: 40 s\nTotal Discharge: 3000 lps\n\n"
    "Measurement Results:\nTime\tStation\tLocation (m)\tMethod\tMethod\tDepth (m)\tEdge Factor\t"
    "0.2 (m/s)\t0.2 (m):\t0.6 (m/s)\t0.8 (m/s)\t\n"
    "10:00:00\t1\t0\tLeft edge water\t0\t0\t0.7\t0.000\t0\t0.000\t0.000\t\n"
    "10:01:00\t2\t1\t1 point\t1\t1\t-\t0.000\t0\t0.500\t0.000\t\n"
    "10:02:00\t3\t2\t2 point\t2\t2\t-\t2.000\t0.4\t0.000\t0.000\t\n"
    "10:03:00\t4\t3\t1 point\t1\t1\t-\t0.000\t0\t0.500\t0.000\t\n"
    "10:04:00\t5\t4\tRight edge water\t0\t0\t0.7\t0.000\t0\t0.000\t0.000\t\n"
)


def flowtracker():
    def station(position, depth, velocity, kind="OpenWater"):
        figures = {"MeanVelocityInVertical (m/s)": {"X": velocity}}
        point = {"FractionalDepth": 0.6, "Calculations": {"Velocity (m/s)": {"X": velocity}}}
        return {
            "Location (m)": position,
            "Depth (m)": depth,
            "StationType": kind,
            "CorrectionFactor": 1,
            "PointMeasurements": [point] if velocity else [],
            "Calculations": figures,
        }

    stations = [station(0, 0, 0, "LeftBank"), station(4, 0, 0, "RightBank")]
    stations[1:1] = station(1, 1, 0.5), station(2, 2, 1), station(3, 1, 0.5)
    return json.dumps(
        {
            "Properties": {"StartTime": "2026-03-07T17:23:56.2230000Z"},
            "Configuration": {"Discharge": {"DischargeEquation": "MidSection"}},
            "Stations": stations,
            "Calculations": {"Discharge (m3/s)": 3},
        }
    )


def canal(count=11):
    """1 m deep, at 0.5 m/s, with a vertical every metre and at both walls."""
    return Gauging(tuple(Vertical(x, 1.0, 0.5, {0.6: 0.5}) for x in range(count)))


@pytest.mark.parametrize("text", [WIDE, LONG, MF_PRO, flowtracker(), "zip"])
def test_every_format_gives_the_hand_result(tmp_path, text):
    path = tmp_path / "gauging"
    if text == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("DataFile.json", flowtracker())
    else:
        path.write_text(text)
    gauging = read_gauging(path)
    assert (gauging.flow, gauging.flow_by("mean-section")) == pytest.approx((3, 2.5))
    assert gauging.instrument_flow in (None, 3)


@pytest.mark.parametrize(
    ("depths", "expected"),
    [
        ([0.6], 1),
        ([0.2, 0.8], 1.5),
        ([0.2, 0.6, 0.8], (1 + 4 + 3) / 4),
        ([0.05, 0.2, 0.6, 0.8, 0.95], (1 + 6 + 9 + 8 + 5) / 10),
        ([0, 0.2, 0.4, 0.6, 0.8, 1], (1 + 4 + 6 + 8 + 10 + 6) / 10),
        ([0.1, 0.5, 0.9], 0.1 + 0.4 * 1.5 + 0.4 * 2.5 + 0.7 * 0.1 * 3),
    ],
)
def test_point_formulas(depths, expected):
    assert mean_velocity({d: n for n, d in enumerate(depths, 1)}) == pytest.approx(expected)


def test_a_full_profile_integrates_the_one_sixth_law():
    points = {depth: (1 - depth) ** (1 / 6) for depth in np.linspace(0.02, 0.98, 25)}
    assert mean_velocity(points) == pytest.approx(6 / 7, rel=0.005)


def test_depth_only_verticals_keep_the_froude_number_and_walls_take_a_share():
    rows = [(0, 1), (1, 1, 0.5), (2, 4), (3, 1, 0.5), (4, 0)]
    gauging = Gauging(tuple(Vertical(*row) for row in rows))
    assert gauging.velocity == pytest.approx([0.335, 0.5, 1.0, 0.5, 0])
    assert budgets.iso_748(gauging)["inferred velocities"] == pytest.approx(0.1 * 4 / 5)


def test_budgets_of_a_uniform_canal_by_hand():
    pooling = math.sqrt(9 + 2 * 0.25) / 10
    assert budgets.iso_748(canal()) == pytest.approx(
        {
            "systematic": 0.01,
            "width": 0.005 * pooling,
            "depth": 0.005 * pooling,
            "velocity": math.hypot(0.015, 0.04) * pooling,
            "points on a vertical": 0.075 * pooling,
            "number of verticals": 0.32 * 11**-0.88,
        }
    )
    plus = budgets.q_plus(canal(), math.atan(0.2))
    assert plus["depth between verticals"] == pytest.approx(0.2 / (4 * 3**0.5) * pooling)
    by_velocity = (1.1**0.5 - 0.9**0.5) / 12**0.5
    assert plus["velocity between verticals"] == pytest.approx(by_velocity * pooling)
    assert plus["points on a vertical"] == pytest.approx(math.hypot(0.2, 0.12) / 12**0.5 * pooling)
    assert budgets.flaure(canal())["number of verticals"] == pytest.approx(0.003)


def test_sampling_quality_index_by_hand(tmp_path):
    (tmp_path / "g.csv").write_text(WIDE)
    # Unit flows 0, 0.5, 2, 0.5, 0: steps 0.5, 1.5, 1.5, 0.5.
    expected = math.sqrt(1 / 3) / math.sqrt(2.7 / 4) * 4 / 3
    assert budgets.sampling_quality_index(read_gauging(tmp_path / "g.csv")) == pytest.approx(
        expected
    )


def test_ive_recovers_a_known_scatter():
    random = np.random.default_rng(2)
    positions = np.arange(2000) + random.uniform(-0.3, 0.3, 2000)
    gauging = Gauging(tuple(Vertical(x, 1.0, random.normal(1, 0.05)) for x in positions))
    assert budgets.ive(gauging)["velocity"] == pytest.approx(0.05 / 2000**0.5, rel=0.06)
    assert budgets.ive(canal(5)) is None


def test_the_command_names_heavy_verticals_plots_and_appends(tmp_path):
    path, listed, plot = (tmp_path / name for name in ("g.csv", "all.csv", "g.svg"))
    path.write_text(WIDE)
    assert "add --stage" in stillwell("gauging", path, "--append", listed, status=2).stderr
    options = ("--stage", 1.0, "--stage", "1060 mm", "--append", listed, "--plot", plot)
    figures = stillwell_json("gauging", path, *options)
    assert figures["heavy_verticals"] == [1, 2, 3]
    plus = figures["uncertainty"]["qplus"]
    assert plus["terms"]["stage change"] == pytest.approx(5 / 3 * 0.06 / 12**0.5)
    read = read_gaugings(listed)
    assert [*read.stage, *read.flow, *read.u_flow] == pytest.approx([1.03, 3, 3 * plus["u"]], 0.005)
    assert "position, m" in plot.read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WIDE.replace("2,2,1.2,,0.8", "2,2,1.2,0.8,"), "vertical at 2 m: no formula"),
        (WIDE.replace("3,1,", "3,-1,"), "line 5"),
        (WIDE.replace("3,1,", "1,1,"), "two verticals"),
        ("position,depth\n0,0\n1,1\n2,0\n", "velocity"),
        (WIDE.replace("1,1,,0.5", "1,1,,-9999"), "line 3: a velocity is over 20 m/s"),
        ("x,depth,velocity,edge_factor\n0,1,,67\n1,1,1,\n2,0,,\n", "line 2: `edge_factor`"),
        (flowtracker()[:300], "not a whole FlowTracker2"),
        (flowtracker().replace("OpenWater", "Ice"), r"^\S+ gaugings under ice"),
    ],
)
def test_bad_gaugings(tmp_path, text, message):
    (tmp_path / "g.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_gauging(tmp_path / "g.csv")


def test_a_missing_file_is_not_called_a_damaged_one(tmp_path):
    with pytest.raises(InputError, match=r"^\S+ cannot be read.*check the path$"):
        read_gauging(tmp_path / "g.csv")
