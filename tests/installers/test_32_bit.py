"""On a 32-bit machine, numpy's sums and indices are int32, which the kernel does not take.

This only imitates that. `make deb-test` runs the same commands on emulated 32-bit ARM.
"""

import numpy as np
import pytest
from typer.testing import CliRunner

from stillwell.cli.app import app
from stillwell.hydraulics.discharge import Discharge
from stillwell.laws.orifice import Orifice
from stillwell.record import Flag
from stillwell.tables.prepare import build_table
from support.released import copy_station
from support.stations import CHECKOUT

EXAMPLE = CHECKOUT / "configs/overflow-tcp.toml"
LEVELS = CHECKOUT / "configs/overflow-levels.csv"


def narrowed(function):
    def on_32_bits(*arguments, **options):
        result = function(*arguments, **options)
        is_chosen = "dtype" in options or "out" in options
        if not is_chosen and isinstance(result, np.ndarray) and result.dtype == np.int64:
            # A sum of wide integers stays wide.
            summed = arguments[0] if function.__name__ == "cumsum" else None
            if not (isinstance(summed, np.ndarray) and summed.dtype == np.int64):
                return result.astype(np.int32)
        return result

    return on_32_bits


def narrow_numpy(monkeypatch):
    for name in ("cumsum", "arange", "flatnonzero", "searchsorted", "argsort", "bincount"):
        monkeypatch.setattr(np, name, narrowed(getattr(np, name)))


@pytest.mark.parametrize(
    "command",
    [
        "convert {example} {levels}",
        "export {station} --recompute",
        "report {station} --recompute --json",
    ],
)
def test_narrow_integers_change_no_output(tmp_path, monkeypatch, command):
    paths = {"example": EXAMPLE, "levels": LEVELS, "station": copy_station(tmp_path)}
    arguments = [word.format(**paths) for word in command.split()]
    expected = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert expected.exit_code == 0
    narrow_numpy(monkeypatch)
    assert CliRunner().invoke(app, arguments, catch_exceptions=False).stdout == expected.stdout


def test_narrow_integers_change_no_table_of_two_levels(monkeypatch):
    law = Orifice.model_validate({"diameter": 0.3})
    expected = build_table(law, two_levels=True).to_bytes()
    narrow_numpy(monkeypatch)
    assert build_table(law, two_levels=True).to_bytes() == expected


def test_a_law_keeps_a_flag_that_needs_more_than_32_bits(monkeypatch):
    where = np.where

    def on_32_bits(condition, one, other):
        result = where(condition, one, other)
        return result.astype(np.int32) if type(one) is type(other) is int else result

    monkeypatch.setattr(np, "where", on_32_bits)
    flagged = Discharge.of(np.ones(2), 0.02).flagged([True, False], Flag.PAST_MODULAR_LIMIT)
    assert flagged.flags.tolist() == [Flag.PAST_MODULAR_LIMIT, 0]
