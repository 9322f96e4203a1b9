"""Cross-sections of pipes and channels."""

from abc import abstractmethod
from functools import cached_property
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from stillwell.errors import suggest
from stillwell.hydraulics.law import GRAVITY
from stillwell.record import Floats
from stillwell.settings import Length, Number, Settings

# A flat roof is wetted all at once; this top share of the height spreads the step (our choice, with
# no source).
_ROOF_BAND = 0.02
_ENDLESS_WALL = 1e7  # m


class Geometry(NamedTuple):
    """A section's wetted geometry at some depths."""

    area: Floats
    width: Floats  # of the free surface: zero when running full
    perimeter: Floats


class Section(Settings):
    """A shape, with depths measured from its lowest point."""

    shape_name: ClassVar[str]

    @property
    @abstractmethod
    def full_depth(self) -> float:
        """The depth at the crown or at the top of the banks; infinite if none is given."""

    @property
    def is_closed(self) -> bool:
        return True

    @abstractmethod
    def _part_full(self, depth: Floats) -> Geometry: ...

    def geometry(self, depth: Floats) -> Geometry:
        """Above its banks an open section goes on upwards, and a closed one is full."""
        depth = np.maximum(depth, 0.0)
        if not self.is_closed:
            return self._part_full(depth)
        area, width, perimeter = self._part_full(np.minimum(depth, self.full_depth))
        roof = np.clip((depth / self.full_depth - 1) / _ROOF_BAND + 1, 0, 1)
        roof_width = self._part_full(np.array([self.full_depth])).width[0]
        return Geometry(
            area, width - roof * np.minimum(roof_width, width), perimeter + roof * roof_width
        )

    def critical_flow(self, depth: Floats) -> Floats:
        """Q = √(g A³ / w): the flow for which this depth is critical."""
        area, width, _ = self.geometry(depth)
        return np.sqrt(GRAVITY * area**3 / np.maximum(width, 1e-12))


class Circular(Section):
    """`shape = "circular"`."""

    shape_name = "circular"

    diameter: Length = Field(ge=0.02, le=20, description="inside diameter")

    @property
    def full_depth(self) -> float:
        return self.diameter

    def _part_full(self, depth: Floats) -> Geometry:
        return _arc(depth, self.diameter / 2)


def _arc(depth: Floats, radius: float) -> Geometry:
    """The segment of a circle below `depth`."""
    half_width = np.sqrt(np.maximum(depth * (2 * radius - depth), 0.0))
    half_angle = np.arctan2(half_width, radius - depth)
    area = radius**2 * half_angle - half_width * (radius - depth)
    return Geometry(np.maximum(area, 0.0), 2 * half_width, 2 * radius * half_angle)


def u_shape(depth: Floats, diameter: float) -> Geometry:
    """A half circle with vertical walls."""
    area, width, perimeter = _arc(np.minimum(depth, diameter / 2), diameter / 2)
    wall = np.maximum(depth - diameter / 2, 0.0)
    return Geometry(area + diameter * wall, width, perimeter + 2 * wall)


class Egg(Section):
    """`shape = "egg"`: the standard 2:3 egg, whose width is two thirds of its height."""

    shape_name = "egg"

    height: Length = Field(ge=0.05, le=20, description="inside height")

    @property
    def full_depth(self) -> float:
        return self.height

    def _part_full(self, depth: Floats) -> Geometry:
        # Three arcs: an invert of radius r/2, sides of radius 3r, and a crown of radius r.
        radius = self.height / 3
        invert = _arc(np.minimum(depth, 0.2 * radius), radius / 2)
        side_depth = np.clip(depth, 0.2 * radius, 2 * radius)
        sides = _arc(side_depth + radius, 3 * radius)
        sides_start = _arc(np.array(1.2 * radius), 3 * radius)
        crown = _arc(np.maximum(depth - radius, radius), radius)
        side_area = sides.area - sides_start.area - 4 * radius * (side_depth - 0.2 * radius)
        upper_width = np.where(depth > 2 * radius, crown.width, sides.width - 4 * radius)
        # Rounding leaves a little of the arcs that cancel, which would outweigh a trickle.
        upper_area = side_area + crown.area - np.pi * radius**2 / 2
        return Geometry(
            invert.area + np.where(depth > 0.2 * radius, upper_area, 0.0),
            np.where(depth > 0.2 * radius, upper_width, invert.width),
            invert.perimeter
            + sides.perimeter
            - sides_start.perimeter
            + crown.perimeter
            - np.pi * radius,
        )


def trapezoid(depth: Floats, width: float, side_slope: float) -> Geometry:
    return Geometry(
        (width + side_slope * depth) * depth,
        width + 2 * side_slope * depth,
        width + 2 * depth * np.hypot(1, side_slope),
    )


class Rectangular(Section):
    """`shape = "rectangular"`: an open channel, or a box culvert if `closed`."""

    shape_name = "rectangular"

    width: Length = Field(ge=0.02, le=1000, description="width of the floor")
    height: Length | None = Field(None, ge=0.02, le=50, description="height of the walls")
    closed: bool = Field(False, description="whether a roof closes the section at `height`")

    @model_validator(mode="after")
    def _roof_has_a_height(self) -> Self:
        if self.closed and self.height is None:
            raise ValueError("a closed section needs its height; add `height`")
        return self

    @property
    def full_depth(self) -> float:
        return self.height or np.inf

    @property
    def is_closed(self) -> bool:
        return self.closed

    def _part_full(self, depth: Floats) -> Geometry:
        return trapezoid(depth, self.width, 0.0)


class Trapezoidal(Rectangular):
    """`shape = "trapezoidal"`; a floor of no width makes it triangular."""

    shape_name = "trapezoidal"

    width: Length = Field(ge=0, le=1000, description="width of the floor")
    side_slope: Number = Field(
        ge=0, le=100, description="horizontal run of a side per unit of rise"
    )

    @model_validator(mode="after")
    def _holds_water(self) -> Self:
        if self.width < 0.02 and self.side_slope < 0.05:
            raise ValueError("this section holds no water; give it a `width` or a `side_slope`")
        return self

    def _part_full(self, depth: Floats) -> Geometry:
        return trapezoid(depth, self.width, self.side_slope)


class Surveyed(Section):
    """`shape = "surveyed"`: points joined by straight lines; above its ends, vertical walls."""

    shape_name = "surveyed"

    points: tuple[tuple[Length, Length], ...] = Field(
        min_length=3, max_length=500, description="[offset, elevation] pairs, from bank to bank"
    )
    closed: bool = Field(False, description="whether the points go all round a conduit")

    @cached_property
    def _outline(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Offsets and depths, anticlockwise, so that the bed runs towards greater offsets."""
        offsets, elevations = np.array(self.points).T
        depths = elevations - elevations.min()
        if self.closed:
            offsets = np.append(offsets, offsets[0])
            depths = np.append(depths, depths[0])
        else:
            offsets = np.array([offsets[0], *offsets, offsets[-1]])
            depths = np.array([_ENDLESS_WALL, *depths, _ENDLESS_WALL])
        # The shoelace formula, whose sign tells which way round the points go.
        around = np.sum((offsets - np.roll(offsets, -1)) * (depths + np.roll(depths, -1)))
        step = 1 if around > 0 else -1
        return tuple(offsets[::step]), tuple(depths[::step])

    @model_validator(mode="after")
    def _holds_water(self) -> Self:
        depths = self.full_depth * np.linspace(0.005, 0.97, 200)
        if self.full_depth < 0.02 or (self._part_full(depths).width <= 0).any():
            raise ValueError(
                "these points hold no water, or their outline crosses itself; list them in order "
                "from one bank, down to the bed, and up to the other"
            )
        return self

    @property
    def full_depth(self) -> float:
        elevations = [elevation for _, elevation in self.points]
        top = max(elevations) if self.closed else min(elevations[0], elevations[-1])
        return top - min(elevations)

    @property
    def is_closed(self) -> bool:
        return self.closed

    def _part_full(self, depth: Floats) -> Geometry:
        offsets, depths = self._outline
        area = np.zeros(np.shape(depth))
        width = np.zeros_like(area)
        perimeter = np.zeros_like(area)
        for run, start, end in zip(np.diff(offsets), depths[:-1], depths[1:], strict=True):
            low = min(start, end)
            rise = abs(end - start)
            wet = np.clip((depth - low) / rise, 0, 1) if rise else (depth > low) * 1.0
            area += run * wet * (depth - low - wet * rise / 2)
            width += run * wet
            perimeter += wet * np.hypot(run, rise)
        return Geometry(area, width, perimeter)


SHAPES = {shape.shape_name: shape for shape in (Circular, Egg, Rectangular, Trapezoidal, Surveyed)}


def _by_shape(table: Any, info: ValidationInfo) -> Any:
    if isinstance(table, Section):
        return table
    if not isinstance(table, dict) or "shape" not in table:
        raise ValueError(
            f'write it as {{ shape = "circular", diameter = "1 m" }}; shapes: {", ".join(SHAPES)}'
        )
    dimensions = dict(table)
    shape = str(dimensions.pop("shape"))
    if shape not in SHAPES:
        raise ValueError(f'"{shape}" is not a shape; {suggest(shape, SHAPES)}')
    return SHAPES[shape].model_validate(dimensions, context=info.context)


AnySection = Annotated[Section, BeforeValidator(_by_shape)]
