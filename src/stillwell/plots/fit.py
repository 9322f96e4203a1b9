"""Plots of a fitted rating: curve and bands, residuals, and the chains' traces."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from stillwell.plots.figure import DARK, MEDIUM, PALE, WARNING, saved_figure
from stillwell.rating.fit import Curve, Fit
from stillwell.rating.gaugings import GAUGING_COVERAGE, Gaugings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TRACE_COLUMNS = 4


def _draw_curve(axes: "Axes", curve: Curve, gaugings: Gaugings) -> None:
    used = gaugings.only(gaugings.active)
    unused = gaugings.only(~gaugings.active)
    axes.set(xlabel="stage, m", ylabel="flow, m³/s")
    axes.fill_between(curve.stage, curve.low, curve.high, color=PALE, label="95 % band")
    axes.fill_between(
        curve.stage, curve.param_low, curve.param_high, color=MEDIUM, label="parameters alone"
    )
    axes.plot(curve.stage, curve.flow, color=DARK, linewidth=1, label="median curve")
    axes.errorbar(
        used.stage,
        used.flow,
        yerr=GAUGING_COVERAGE * used.u_flow,
        xerr=GAUGING_COVERAGE * used.u_stage,
        fmt="k.",
        markersize=4,
        linewidth=0.6,
        label="gaugings, 95 %",
    )
    if len(unused.stage):
        axes.plot(unused.stage, unused.flow, "x", color=WARNING, label="not used")


def _draw_gaps(axes: "Axes", used: Gaugings, gaps: np.ndarray, unit: str) -> None:
    axes.set(xlabel="stage, m", ylabel=f"gauging − curve, {unit}")
    axes.axhline(0, color=DARK, linewidth=1)
    axes.plot(used.stage, gaps, "k.")


def plot_fit(path: Path, title: str, fit: Fit, lowest: float, highest: float) -> None:
    curve = fit.curve(np.linspace(lowest, highest, 400))
    used = fit.gaugings.only(fit.gaugings.active)
    trace_rows = math.ceil(len(fit.traces) / _TRACE_COLUMNS)
    with saved_figure(path, title, 11, 6.5 + 1.3 * trace_rows) as figure:
        grid = figure.add_gridspec(
            2 + trace_rows, _TRACE_COLUMNS, height_ratios=[4, 2, *[1.1] * trace_rows]
        )
        linear = figure.add_subplot(grid[0, :2])
        _draw_curve(linear, curve, fit.gaugings)
        linear.legend(loc="upper left")

        logarithmic = figure.add_subplot(grid[0, 2:], yscale="log")
        _draw_curve(logarithmic, curve, fit.gaugings)
        least = float(used.flow[used.flow > 0].min())
        logarithmic.set_ylim(least / 3, 1.5 * float(np.nanmax([*curve.high, *used.flow])))

        flow, in_deviations = fit.residuals()
        in_percent = 100 * (1 - flow / np.where(used.flow > 0, used.flow, np.nan))
        _draw_gaps(figure.add_subplot(grid[1, :2]), used, in_percent, "% of gauging")
        standardised = figure.add_subplot(grid[1, 2:])
        _draw_gaps(standardised, used, in_deviations, "in sd")
        standardised.axhspan(-2, 2, color=PALE, zorder=0)

        for index, (name, chains) in enumerate(fit.traces.items()):
            row, column = divmod(index, _TRACE_COLUMNS)
            axes = figure.add_subplot(grid[2 + row, column], ylabel=name, xticks=[])
            axes.plot(chains.T[:: 1 + chains.shape[1] // 400], linewidth=0.3, alpha=0.7)
