"""The rating file: which gaugings to fit, and how."""

from collections.abc import Callable
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from stillwell.files.options import DecimalMark, TableOptions, as_lists
from stillwell.files.timestamps import DateOrder
from stillwell.files.toml_file import TomlFile
from stillwell.hydraulics.law import RelativeUncertainty
from stillwell.rating.controls import Control
from stillwell.record import Floats
from stillwell.settings import ExistingFile, FlowUnit, Length, LengthUnit, Settings

MOST_STAGES = 20_000


class Stages(Settings):
    """The stages at which the curve is listed."""

    start: Length = Field(alias="from", ge=-10_000, description="the lowest")
    end: Length = Field(alias="to", le=10_000, description="the highest")
    step: Length = Field(gt=0, description="between two rows")

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if not 1 <= (self.end - self.start) / self.step + 1e-6 <= MOST_STAGES:
            raise ValueError(f"`to` must be 1 to {MOST_STAGES:,} steps above `from`; correct them")
        return self

    def values(self) -> Floats:
        count = int((self.end - self.start) / self.step + 1e-6) + 1
        return np.round(self.start + self.step * np.arange(count), 9)


class RatingFile(Settings):
    """What `stillwell fit` reads."""

    gaugings: ExistingFile = Field(description="the gaugings: stage, discharge, uncertainty")
    stage_unit: LengthUnit = Field("m", description="of gauged stages that have none in the file")
    flow_unit: FlowUnit = Field("m3/s", description="of gauged flows that have none in the file")
    u_flow: RelativeUncertainty | None = Field(
        None, description="relative standard uncertainty of gaugings that state none"
    )
    u_stage: Length = Field(0.0, ge=0, description="standard uncertainty of stages that state none")
    start: date | None = Field(None, alias="from", description="first day of the gaugings to use")
    end: date | None = Field(None, alias="to", description="last day of the gaugings to use")
    date_order: DateOrder | None = Field(None, description="needed only if the dates leave a doubt")
    decimal: DecimalMark | None = Field(None, description="needed only if numbers leave a doubt")
    columns: dict[str, str] = Field(
        {}, description='headers that are not found, as in { stage = "Cote" }'
    )
    units: dict[str, str] = Field(
        {}, description='units that override the file\'s, as in { discharge = "l/s" }'
    )
    where: dict[str, str | tuple[str, ...]] = Field(
        {}, description='the rows to use, as in { site_no = "01594440" }'
    )
    sheet: str | None = Field(None, description="of a workbook; default: the first")
    encoding: str | None = Field(None, description="if headers come out garbled")
    stages: Stages | None = Field(
        None, description="{ from, to, step }; default: from no flow to half the range above"
    )
    method: Literal["baratin", "polynomial"] = Field("baratin", description="the kind of fit")
    matrix: tuple[tuple[Literal[0, 1], ...], ...] | None = Field(
        None, description="a row per range of stage, a column per control; 1 where it acts"
    )
    control: tuple[Control, ...] = Field((), max_length=8, description="from the lowest up")
    structural_error: Literal["linear", "constant"] = Field(
        "linear", description="its standard deviation is γ1 + γ2 Q, or γ1"
    )
    chains: int = Field(4, ge=2, le=32, description="independent chains")
    effective_samples: int = Field(1000, ge=100, le=20_000, description="wanted for each parameter")
    seed: int = Field(1, ge=0, description="the same seed gives the same fit")
    degree: int = Field(2, ge=1, le=3, description="of each polynomial piece")
    breaks: tuple[Length, ...] = Field((), max_length=20, description="stages where pieces join")

    @model_validator(mode="after")
    def _suits_the_method(self) -> Self:
        baratin = {"matrix", "control", "structural_error", "chains", "effective_samples"}
        foreign = {"degree", "breaks"} if self.method == "baratin" else baratin
        if unused := sorted(foreign & self.model_fields_set):
            raise ValueError(f'method = "{self.method}" does not use {unused[0]}; remove one')
        if self.method == "baratin":
            self._check_matrix()
        if any(lower >= upper for lower, upper in pairwise(self.breaks)):
            raise ValueError("breaks must rise; put them in order")
        return self

    def _check_matrix(self) -> None:
        count = len(self.control)
        if not count:
            raise ValueError("there is no control; add a [[control]] with k, a and c")
        if self.matrix is None and count == 1:
            return
        if self.matrix is None or [len(row) for row in self.matrix] != [count] * count:
            raise ValueError(f"matrix needs {count} rows of {count}, one per control; correct it")
        matrix = self.control_matrix
        if np.triu(matrix, 1).any() or not matrix.diagonal().all():
            raise ValueError("matrix needs ones on its diagonal and zeros above it; correct it")
        if np.tril(np.diff(matrix, axis=0) > 0).any():
            raise ValueError("in matrix, a control comes back after it stopped; add a new one")

    @property
    def stated_units(self) -> tuple[str | None, str | None]:
        """`stage_unit` and `flow_unit`, if they are set."""
        return (
            self.stage_unit if "stage_unit" in self.model_fields_set else None,
            self.flow_unit if "flow_unit" in self.model_fields_set else None,
        )

    def table_options(self, say: Callable[[str], None]) -> TableOptions:
        where = as_lists(self.where)
        return TableOptions(
            self.columns,
            self.units,
            where,
            self.decimal,
            self.encoding,
            self.sheet,
            in_settings=True,
            say=say,
        )

    def read_with(self, given: TableOptions) -> Self:
        """The same rating, with the command line's word on its gaugings in place of its own."""
        return self.model_copy(
            update={
                "columns": {**self.columns, **given.columns},
                "units": {**self.units, **given.units},
                "where": {**self.where, **given.where},
                "decimal": given.decimal or self.decimal,
                "encoding": given.encoding or self.encoding,
                "sheet": given.sheet or self.sheet,
            }
        )

    @property
    def control_matrix(self) -> Floats:
        return np.array(self.matrix or [[1]], float)


def read_rating_file(path: Path) -> RatingFile:
    file = TomlFile(path)
    rating = file.validate((), RatingFile, file.content)
    file.raise_problems()
    assert rating
    return rating
