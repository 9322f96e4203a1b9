"""The plot of a gauged section."""

from pathlib import Path

import numpy as np

from stillwell.plots.figure import DARK, MEDIUM, PALE, WARNING, saved_figure
from stillwell.rating.velocity_area import Gauging


def plot_gauging(path: Path, title: str, gauging: Gauging, heavy_share: float) -> None:
    position = gauging.position
    measured = gauging.measured
    shares = gauging.shares
    with saved_figure(path, title, 8, 7) as figure:
        top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[1, 1, 1.6])
        colours = np.where(shares > heavy_share, WARNING, MEDIUM)
        left = position - gauging.gaps[0] / 2
        top.bar(left, 100 * shares, gauging.width, align="edge", color=colours, edgecolor="white")
        top.axhline(100 * heavy_share, color=WARNING, linewidth=0.8, linestyle="--")
        top.set_ylabel("share of the flow, %")

        middle.plot(position, gauging.velocity, color=DARK, linewidth=1)
        middle.plot(position[measured], gauging.velocity[measured], "k.", label="measured")
        middle.plot(
            position[~measured], gauging.velocity[~measured], "ko", mfc="w", label="inferred"
        )
        middle.set_ylabel("mean velocity, m/s")
        middle.legend()

        bottom.fill_between(position, gauging.depth, color=PALE)
        bottom.plot(position, gauging.depth, color="#5b4636")
        bottom.vlines(position, 0, gauging.depth, color=MEDIUM, linewidth=0.6)
        for vertical in gauging.verticals:
            depths = vertical.depth * np.array(list(vertical.points))
            bottom.plot(np.full(len(depths), vertical.position), depths, "k.", markersize=4)
        bottom.set(xlabel="position, m", ylabel="depth, m", ylim=(1.08 * gauging.depth.max(), 0))
