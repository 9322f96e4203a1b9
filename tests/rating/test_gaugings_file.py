from datetime import date
from pathlib import Path

import pytest

from stillwell.errors import InputError
from stillwell.rating.appending import NewGauging, append, destination
from stillwell.rating.gaugings import append_gauging, read_gaugings

# Each holds 0.5 m and 2 m³/s, with a standard uncertainty of 0.1 m³/s, then a second gauging.
SPELLINGS = {
    "plain.csv": "stage,discharge,uncertainty\n0.5,2,10\n1,6,10\n",
    "french.csv": "Hauteur (mm);Débit (l/s);Incertitude (%)\r\n500;2000,0;10\r\n1000;6000,5;10\r\n",
    "v2.csv": "H;uH;Q;uQ;Active\n0.5;0;2;10;1\n1;0.02;6;10;1\n",
    "v3.csv": "h[m];Q[m3.s-1];Q_uncertainty[%]\n0.5;2;10\n1;6;10\n",
    "canal.BAD": "H (m) Herror(std) Q(m3/s) Qerror(std)\n0.5 0.0 2 0.1\n1 0.01 6 0.3\n",
    "sigma.csv": "\ufeffdatetime,stage,q,q_sigma\n2021-05-18 08:15:45 [UTC-07:00],0.5,2,0.1\n"
    "2021-06-18 08:15:45 [UTC-07:00],1,6,0.3",
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_reads_alike_and_can_be_added_to(tmp_path, name):
    path = tmp_path / name
    path.write_bytes(before := SPELLINGS[name].encode())
    append_gauging(path, None, 0.75, 3.25, 0.04)
    assert path.read_bytes().startswith(before.rstrip())
    read = read_gaugings(path)
    assert (read.stage[0], read.flow[0], read.u_flow[0]) == pytest.approx((0.5, 2, 0.1))
    assert (read.stage[2], read.flow[2], read.u_flow[2]) == pytest.approx((0.75, 3.25, 0.13))
    with pytest.raises(InputError, match="already holds"):
        append_gauging(path, None, 0.75, 3.25, 0.04)
    assert [found.name for found in tmp_path.iterdir()] == [name]


def test_units_dates_and_inactive_rows(tmp_path):
    path = tmp_path / "g.csv"
    path.write_text(
        "date,stage,q,active\n2020-01-01,1,10,1\n2021-01-01,2,20,no\n"
        "2021-12-31 18:00,3,30,\n2022-01-01,4,40,1\n"
    )
    read = read_gaugings(path, ("ft", "cfs"), (date(2020, 6, 1), date(2021, 12, 31)))
    assert read.active.tolist() == [False, False, True, False]
    assert (read.stage[2], read.flow[2]) == pytest.approx((0.9144, 0.849505))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("h,Q,uQ\n1,2,5\n", "two meanings"),
        ("h,Q\n1,2\n2,\n", "line 3: the stage or the discharge is missing"),
        ("h,Q\n1,2\n2,-3\n", "line 3: the discharge is negative"),
        ("h,Q,active\n1,2,perhaps\n", "write 1 or 0"),
    ],
)
def test_doubtful_files_are_refused(tmp_path, text, message):
    (tmp_path / "g.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_gaugings(tmp_path / "g.csv")


def test_a_file_that_cannot_hold_the_uncertainty_is_left_alone(tmp_path):
    (path := tmp_path / "g.csv").write_text("h,Q\n1,2\n")
    with pytest.raises(InputError, match="cannot hold"):
        append_gauging(path, None, 2, 5, 0.04)
    assert path.read_text() == "h,Q\n1,2\n"


def test_a_list_keeps_its_permissions(tmp_path):
    (path := tmp_path / "g.csv").write_text(SPELLINGS["plain.csv"])
    path.chmod(0o660)
    append_gauging(path, None, 2, 5, 0.04)
    assert path.stat().st_mode & 0o777 == 0o660


def test_a_doubt_about_dates_names_the_rating_files_key(tmp_path):
    (path := tmp_path / "g.csv").write_text("date,stage,q\n03/04/2026,1,10\n")
    with pytest.raises(InputError, match='date_order = "dmy" or date_order = "mdy"'):
        read_gaugings(path, days=(date(2026, 1, 1), None))


def test_an_added_gauging_has_the_stage_uncertainty_of_its_rating_file(tmp_path):
    path = tmp_path / "gaugings.csv"
    path.write_text(SPELLINGS["v2.csv"])
    rating = Path(__file__).parents[2] / "configs/river/rating.toml"
    (tmp_path / "rating.toml").write_text('u_stage = "15 mm"\n' + rating.read_text())
    append(destination(path, {}, print), NewGauging(None, 0.75, 3.25, 0.04))
    assert read_gaugings(path).u_stage == pytest.approx([0, 0.01, 0.015])
