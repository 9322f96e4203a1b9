"""Data and results: ISO 5725-2:2019, annex C, and the standard's tables of critical values."""

import pytest

from stillwell.rating import interlab
from stillwell.rating.interlab_files import read_results
from support.stations import stillwell, stillwell_json

SULFUR_LEVEL_3 = (
    "1.68 1.70 1.68 1.69, 1.64 1.64 1.65, 1.61 1.61 1.62, 1.68 1.66 1.66,"
    "1.64 1.67 1.60 1.66 1.68, 1.70 1.73 1.73, 1.69 1.70 1.68, 1.67 1.68 1.67"
)
PITCH_LEVEL_2 = (
    "97.0 97.2, 98.5 97.2, 97.8 94.5, 96.8 97.5, 97.2, 97.8 97.2, 96.6 97.5, 96.0 97.5, 95.5 96.8,"
    "95.2 95.0, 93.2 93.4, 95.8 95.4, 98.2 99.5, 97.0 95.5, 95.0 95.2, 95.0 93.2"
)
CREOSOTE_LEVEL_3 = (
    "17.40 16.90, 14.42 14.50, 13.60 13.60, 14.60 14.20, 13.73 13.92, 13.90 14.06, 14.10 14.20,"
    "14.84 14.84, 14.24 14.10"
)


def results(text):
    return {str(n): list(map(float, lab.split())) for n, lab in enumerate(text.split(","), 1)}


def named(level, name):
    return next(test for test in level["tests"] if test["test"] == name)


def test_published_examples():
    sulfur, pitch = (interlab.precision(results(text)) for text in (SULFUR_LEVEL_3, PITCH_LEVEL_2))
    assert [round(sulfur[key], 3) for key in ("mean", "s_r", "s_R")] == [1.667, 0.017, 0.035]
    cochran = named(sulfur, "Cochran")
    assert (cochran["value"], *cochran["limits"]) == pytest.approx((0.580, 0.516, 0.615), abs=1e-3)
    assert (cochran["lab"], cochran["verdict"]) == ("5", "straggler")
    assert [round(pitch[key], 3) for key in ("s_r", "s_R")] == [0.925, 1.597]
    assert pitch["lone_results"] == ["5"]


def test_critical_values():
    assert [interlab.mandel_h_limit(8, level) for level in (0.05, 0.01)] == pytest.approx(
        [1.75, 2.06], abs=0.006
    )
    assert [interlab.mandel_k_limit(8, 3, level) for level in (0.05, 0.01)] == pytest.approx(
        [1.67, 1.97], abs=0.007
    )
    assert interlab.cochran_limit(6, 3, 0.01) == pytest.approx(0.722, abs=1e-3)
    assert interlab.grubbs_limit(9, 0.01) == pytest.approx(2.387, abs=1e-3)
    assert interlab.double_grubbs_limits(8) == pytest.approx((0.1101, 0.0563), abs=1e-3)


def test_the_command_finds_an_outlier_and_leaves_it_out_when_told(tmp_path):
    rows = [f"L{lab},{a},{b}" for lab, (a, b) in results(CREOSOTE_LEVEL_3).items()]
    (path := tmp_path / "creosote.csv").write_text("\n".join(["lab,value 1,value 2", *rows]))
    grubbs = named(stillwell_json("interlab", path)["levels"][0], "Grubbs high")
    assert (grubbs["lab"], round(grubbs["value"], 2), grubbs["verdict"]) == ("L1", 2.5, "outlier")
    plan = ("--transects", 4, "--instruments", 2, "--u-bias", "1 %")
    (level,) = stillwell_json("interlab", path, "--exclude", "L1", *plan)["levels"]
    assert [round(level[key], 3) for key in ("s_r", "s_R")] == [0.127, 0.400]
    by_hand = 2 * ((0.127**2 / 8 + (0.4**2 - 0.127**2) / 2) / 14.18**2 + 0.01**2) ** 0.5
    assert level["uncertainty"][0]["expanded"] == pytest.approx(by_hand, rel=0.003)
    assert "outlier" in stillwell("interlab", path).stdout
    assert "has no" in stillwell("interlab", path, "--exclude", "L99", status=2).stderr


@pytest.mark.parametrize("header", ["value", "value (m3/s)"])
def test_an_error_value_is_no_result(tmp_path, header):
    path = tmp_path / "results.csv"
    path.write_text(f"lab,{header}\nA,2\nA,-9999\nA,3\nB,4\nB,5\n")
    assert read_results(path) == {"": {"A": [2, 3], "B": [4, 5]}}
