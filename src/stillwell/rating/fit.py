"""A fitted rating, whatever the method: its bands, its residuals, and the file that keeps it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from stillwell.errors import InputError
from stillwell.laws.fitted import FORMAT, VERSION
from stillwell.rating.gaugings import Gaugings, read_gaugings
from stillwell.rating.rating_file import RatingFile
from stillwell.record import Floats

_SAVED_STAGES = 600


class Curve(NamedTuple):
    """The median flow and its 95 % bands, from the parameters alone and in total."""

    stage: Floats
    flow: Floats
    param_low: Floats
    param_high: Floats
    low: Floats
    high: Floats


def _runs_score(above: np.ndarray) -> float:
    """How many standard deviations the changes of side are from those of tossed coins."""
    pairs = max(len(above) - 1, 1)
    return float((2 * np.count_nonzero(np.diff(above)) - pairs) / np.sqrt(pairs))


@dataclass(frozen=True)
class Fit:
    """A rating fitted to gaugings, with the samples of its posterior."""

    gaugings: Gaugings  # the inactive ones too
    flows: Callable[[Floats], Floats]  # a row per draw, a column per stage
    structural: Floats  # γ1 and γ2 of each draw
    span: tuple[float, float]  # the stages that the curve is good for by default
    parameters: list[dict[str, Any]]
    traces: dict[str, Floats] = field(default_factory=dict)  # a row per chain
    converged: bool = True
    warnings: tuple[str, ...] = ()

    def curve(self, stages: Floats) -> Curve:
        # One structural draw serves every stage, which leaves each band the same and smooth.
        noise = np.random.default_rng(0).standard_normal((len(self.structural), 1))
        parts = []
        for some in np.array_split(stages, 1 + len(stages) // 200):
            flows = self.flows(some)
            spread = self.structural[:, :1] + self.structural[:, 1:] * np.abs(flows)
            either_sign = np.concatenate([flows + noise * spread, flows - noise * spread])
            flow, param_low, param_high = np.quantile(flows, [0.5, 0.025, 0.975], axis=0)
            low, high = np.quantile(either_sign, [0.025, 0.975], axis=0)
            low = np.minimum(low, param_low)
            high = np.maximum(high, param_high)
            parts.append([flow, param_low, param_high, low, high])
        return Curve(stages, *np.maximum(np.concatenate(parts, axis=1), 0.0))

    def residuals(self) -> tuple[Floats, Floats]:
        """For each active gauging, the curve's flow and the gap in standard deviations."""
        used = self.gaugings.only(self.gaugings.active)
        below, flow, above = (
            np.median(self.flows(used.stage + side * used.u_stage), axis=0) for side in (-1, 0, 1)
        )
        constant, proportional = np.median(self.structural, axis=0)
        by_stage = np.nan_to_num((above - below) / 2)
        variance = used.u_flow**2 + (constant + proportional * flow) ** 2 + by_stage**2
        return flow, (used.flow - flow) / np.sqrt(np.maximum(variance, 1e-30))

    def with_residual_warnings(self) -> "Fit":
        used = self.gaugings.only(self.gaugings.active)
        flow, gaps = self.residuals()
        warnings = [
            f"The gauging on line {line} lies {abs(gap):.1f} standard deviations from the curve; "
            "check it, or make it inactive."
            for line, gap in zip(used.line, gaps, strict=True)
            if abs(gap) > 3.5
        ]
        constant, proportional = np.median(self.structural, axis=0)
        share = constant / max(np.median(flow), 1e-9) + proportional
        # A wrong, narrow prior hides in the structural error, but leaves a pattern in the gaps.
        if _runs_score(gaps[np.argsort(used.stage)] > 0) < -3:
            warnings.append(
                "Long runs of gaugings lie on one side of the curve: its shape or a prior "
                "conflicts with the data. Look at the residuals in the plot."
            )
        if share > 0.25:
            warnings.append(
                "The structural error is over a quarter of the flow: the gaugings are too few, or "
                "conflict with the priors or controls. Check the units too, and look for a shift."
            )
        return replace(self, warnings=(*self.warnings, *warnings))

    def saved(self, highest_stage: float) -> dict[str, Any]:
        """What the `fitted` law reads. Stages crowd where the flow starts and bends most."""
        gauged = self.gaugings.stage[self.gaugings.active]
        start = self.span[0]
        end = max(highest_stage, gauged.max())
        curve = self.curve(start + (end - start) * np.linspace(0, 1, _SAVED_STAGES) ** 2)
        known = np.isfinite(curve.flow)
        return {
            "format": FORMAT,
            "version": VERSION,
            "converged": self.converged,
            "gauged": [gauged.min(), gauged.max()],
            "warnings": self.warnings,
            "parameters": self.parameters,
            "curve": {name: values[known].tolist() for name, values in curve._asdict().items()},
        }


def gaugings_to_fit(rating: RatingFile, say: Callable[[str], None] = lambda line: None) -> Gaugings:
    path = rating.gaugings
    gaugings = read_gaugings(
        path,
        rating.stated_units,
        (rating.start, rating.end),
        rating.date_order,
        rating.table_options(say),
    )
    unstated = np.isnan(gaugings.u_flow)
    if rating.u_flow is None and (unstated & gaugings.active).any():
        raise InputError(
            f"{path}: line {gaugings.line[unstated & gaugings.active][0]}: no uncertainty; add a "
            'column "uncertainty" (95 %, in percent), or u_flow = "3.5 %" to the rating file'
        )
    if not (gaugings.flow[gaugings.active] > 0).any():
        raise InputError(f"{path}: no active gauging has a flow; check `active`, `from` and `to`")
    return replace(
        gaugings,
        u_flow=np.where(unstated, (rating.u_flow or 0) * gaugings.flow, gaugings.u_flow),
        u_stage=np.nan_to_num(gaugings.u_stage, nan=rating.u_stage),
    )
