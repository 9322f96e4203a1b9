"""The base of every settings model, the quantity types, and plain-language errors."""

import operator
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    GetCoreSchemaHandler,
    ModelWrapValidatorHandler,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError, core_schema

from stillwell.errors import suggest
from stillwell.units import UNITS, is_bare, parse_quantity, unit_factor


@dataclass(frozen=True)
class Quantity:
    """Marks a float as a quantity, which users may write with a unit."""

    dimension: str

    def __get_pydantic_core_schema__(
        self, source: type, handler: GetCoreSchemaHandler
    ) -> core_schema.CoreSchema:
        return core_schema.no_info_before_validator_function(
            lambda written: parse_quantity(written, self.dimension), handler(source)
        )


def _not_a_switch(written: object) -> object:
    if isinstance(written, bool):
        raise ValueError(f"{str(written).lower()} is not a number; write the real value")
    return written


Number = Annotated[float, BeforeValidator(_not_a_switch)]
Length = Annotated[float, Quantity("length")]
Area = Annotated[float, Quantity("area")]
Volume = Annotated[float, Quantity("volume")]
Flow = Annotated[float, Quantity("flow")]
Duration = Annotated[float, Quantity("duration")]
Speed = Annotated[float, Quantity("speed")]
Ratio = Annotated[float, Quantity("ratio")]
Angle = Annotated[float, Quantity("angle")]
Density = Annotated[float, Quantity("density")]
Acceleration = Annotated[float, Quantity("acceleration")]
Resistance = Annotated[float, Quantity("resistance")]
Size = Annotated[float, Quantity("size")]


def _unit_of(dimension: str) -> AfterValidator:
    return AfterValidator(lambda unit: unit_factor(unit, dimension) and unit)


LengthUnit = Annotated[str, _unit_of("length")]
FlowUnit = Annotated[str, _unit_of("flow")]


def _beside_settings_file(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a null character; correct it")
    folder: Path = (info.context or {}).get("folder", Path())
    # Not resolve(): a /dev/serial/by-id link must be followed afresh at each opening.
    return (folder / os.path.expanduser(path)).absolute()  # noqa: PTH111 (never raises)


def _existing(path: Path) -> Path:
    if not os.path.isfile(path):  # noqa: PTH113 (never raises)
        raise ValueError(f"there is no file {path}; paths are relative to the settings file")
    return path


RelativePath = Annotated[Path, AfterValidator(_beside_settings_file)]
ExistingFile = Annotated[RelativePath, AfterValidator(_existing)]


class Settings(BaseModel):
    """A table of a settings file.

    Give every field a `description`: errors and the reference page are made from it. A validator
    raises ValueError("what is wrong; the fix").
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="wrap")
    @classmethod
    def _explain_keys(
        cls, data: Any, handler: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        # Done here because only the model in which a key failed knows the valid ones.
        try:
            return handler(data)
        except ValidationError as error:
            sibling_keys = (info.context or {}).get("sibling_keys", {}).get(cls, ())
            explained = [
                InitErrorDetails(
                    type=PydanticCustomError(
                        "explained", "{text}", {"text": cls._explain(details, data, sibling_keys)}
                    ),
                    loc=details["loc"],
                    input=details["input"],
                )
                for details in error.errors()
                if not _follows_from_its_items(details)
            ]
            raise ValidationError.from_exception_data(cls.__name__, explained) from None

    @classmethod
    def _explain(cls, details: ErrorDetails, data: Any, sibling_keys: tuple[str, ...]) -> str:
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        key = str(details["loc"][-1]) if details["loc"] else ""
        if details["type"] == "extra_forbidden":
            return f"unknown key; {suggest(key, {*fields, *sibling_keys})}"
        if details["type"] == "missing" and key in fields:
            return f"missing; add it: {fields[key].description}{_choices(fields[key])}"
        is_own_limit = details["type"] in _LIMITS and len(details["loc"]) == 1 and key in fields
        if is_own_limit and (dimension := dimension_of(fields[key])):
            return _out_of_range(details, data.get(key), dimension, fields[key])
        if is_own_limit or (details["type"] == "string_pattern_mismatch" and key in fields):
            return f"{explain(details)}; `{key}` is: {fields[key].description}"
        return explain(details)


def _follows_from_its_items(details: ErrorDetails) -> bool:
    """Whether a list is too short only because some of its items have errors of their own."""
    return details["type"] == "too_short" and len(details["input"]) >= details["ctx"]["min_length"]


def _choices(field: FieldInfo) -> str:
    if get_origin(field.annotation) is not Literal:
        return ""
    return f" ({', '.join(map(str, get_args(field.annotation)))})"


# For each kind of error: the name of its limit, its words, and the test that a value must pass.
_LIMITS = {
    "less_than": ("lt", "less than", operator.lt),
    "less_than_equal": ("le", "less than or equal to", operator.le),
    "greater_than": ("gt", "greater than", operator.gt),
    "greater_than_equal": ("ge", "greater than or equal to", operator.ge),
}


def dimension_of(field: FieldInfo) -> str | None:
    marks = list(field.metadata)
    for choice in get_args(field.annotation):
        marks += getattr(choice, "__metadata__", ())
    return next((mark.dimension for mark in marks if isinstance(mark, Quantity)), None)


def _is_within_limits(value: float, field: FieldInfo) -> bool:
    return all(
        passes(value, getattr(mark, name))
        for mark in field.metadata
        for name, _, passes in _LIMITS.values()
        if hasattr(mark, name)
    )


def _out_of_range(details: ErrorDetails, written: object, dimension: str, field: FieldInfo) -> str:
    """With units, and with the unit in which a bare number would have been in range."""
    name, words, _ = _LIMITS[details["type"]]
    bare_unit, *other_units = UNITS[dimension]
    suffix = "" if dimension == "ratio" else f" {bare_unit}"
    value = parse_quantity(details["input"], dimension)
    problem = f"should be {words} {details['ctx'][name]:g}{suffix}, not {value:g}{suffix}"
    if is_bare(written) and not _is_within_limits(value, field):
        for unit in other_units:
            if _is_within_limits(value * UNITS[dimension][unit], field):
                return (
                    f'{problem}; a bare number is in {bare_unit}: did you mean "{value:g} {unit}"?'
                )
    return f"{problem}; check the value and its unit"


# By the first word of the kind of error: what is wanted, and how to write it.
_FORMS = {
    "bool": ("true or false", "write it without quotes"),
    "datetime": ("a date", "write it as 2026-03-01 or 2026-03-01T08:00:00"),
    "float": ("a number", "write it with no unit and no quotes"),
    "int": ("a whole number", "write it with no unit and no quotes"),
    "path": ("a path", "put it in quotes"),
    "tuple": ("a list", "put its items in square brackets, even if there is only one"),
}


def explain(details: ErrorDetails) -> str:
    """One validation error in plain words."""
    message = details["msg"]
    if details["type"] == "explained":
        return message
    if details["type"] == "value_error":
        return message.removeprefix("Value error, ")
    kind = details["type"]
    written = details["input"]
    if kind in ("model_type", "dict_type", "model_attributes_type"):
        return f"should be a table of keys, not {written!r}; write [NAME] or {{ key = value }}"
    if kind == "string_type":
        return f"should be text, not {written!r}; put it in quotes"
    if kind == "string_too_short":
        return "it is empty; fill it in"
    if kind == "missing":
        return f"missing from {written!r}; add it"
    if kind in ("too_short", "too_long"):
        limits = details["ctx"]
        bound = (
            f"at least {limits['min_length']}"
            if kind == "too_short"
            else f"at most {limits['max_length']}"
        )
        return f"it has {len(written)} items; give {bound}"
    if form := _FORMS.get(kind.partition("_")[0]):
        wanted, fix = form
        return f"should be {wanted}, not {written!r}; {fix}"
    wanted = message.removeprefix("Input ").replace("'", '"')
    return f"{wanted}, not {written!r}"
