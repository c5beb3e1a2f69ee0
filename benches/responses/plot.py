"""Draw the pictures of docs/signal-processing.md and docs/performance.md.

Arguments: the directory in which the benchmarks saved their curves, and the docs directory.
"""

import io
import re
import sys
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

Points = list[tuple[float, float]]
Span = tuple[float, float]


@dataclass(frozen=True)
class Panel:
    """One pair of axes, with the curves whose names match `pattern`."""

    title: str
    pattern: str
    xlabel: str
    x: Span
    y: Span
    limits: tuple[tuple[float, Span], ...] = ()
    """The promises, each a level and where it holds."""


IQ_RATE = "offset from the centre, in IQ rates"
OUTPUT_RATE = "input frequency, in output rates"
SPACINGS = "offset from the channel's centre, in spacings"
KHZ = "offset from the channel's centre, kHz"
PICTURES = {
    "converter": [
        Panel("Image", "converter, (.*), image", IQ_RATE, (0, 0.5), (-120, 0), ((-90, (0, 0.45)),)),
        Panel("Gain", "converter, (.*), tone", IQ_RATE, (0, 0.5), (-0.5, 0.2)),
    ],
    "decimator": [
        Panel("Response", "decimator, (.*)", OUTPUT_RATE, (0, 4), (-110, 5), ((-70, (0.6, 4)),)),
        Panel("Pass band", "decimator, (.*)", OUTPUT_RATE, (0, 0.45), (-0.03, 0.03)),
    ],
    "channelizer": [
        Panel("Response", "(channelizer)", SPACINGS, (-2, 2), (-130, 5), ((-80, (-2, -0.6)), (-80, (0.6, 2)))),
        Panel("Pass band", "(channelizer)", SPACINGS, (-0.3, 0.3), (-0.03, 0.03)),
    ],
    "channel": [
        Panel("Response", "channel, (.*)", KHZ, (-100, 100), (-130, 5), ((-80, (-100, -9.375)), (-80, (9.375, 100)))),
        Panel("Pass band", "channel, (.*)", KHZ, (-7, 7), (-0.1, 0.1), ((-0.05, (-6.25, 6.25)), (0.05, (-6.25, 6.25)))),
    ],
    "balancer": [
        Panel("Image, relative to the tone", "balancer, (.*)", "seconds", (0, 4), (-130, -30), ((-80, (2, 4)),)),
    ],
}  # fmt: skip


def read_curves(path: Path) -> dict[str, Points]:
    """Return each curve's points by its name."""
    curves = defaultdict(list)
    for line in path.read_text().splitlines():
        name, x, y = line.split("\t")
        curves[name].append((float(x), float(y)))
    return curves


def draw_panel(axes: Axes, panel: Panel, curves: dict[str, Points]) -> None:
    """Plot a panel's curves and limits."""
    for name, points in curves.items():
        if match := re.fullmatch(panel.pattern, name):
            axes.plot(*zip(*points, strict=True), label=match[1], linewidth=1)
    for level, span in panel.limits:
        axes.hlines(level, *span, colors="black", linestyles="dashed", linewidth=1)
    axes.set(title=panel.title, xlabel=panel.xlabel, ylabel="dB")
    axes.set(xlim=panel.x, ylim=panel.y)
    axes.grid(alpha=0.3)


def draw_responses(panels: list[Panel], curves: dict[str, Points]) -> Figure:
    """Set the panels side by side, the first widest."""
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    grid = figure.add_gridspec(1, len(panels), width_ratios=[3, 2][: len(panels)])
    for column, panel in enumerate(panels):
        draw_panel(figure.add_subplot(grid[column]), panel, curves)
    if len(figure.axes[0].lines) > 1:
        figure.axes[0].legend()
    return figure


def draw_costs(points: Points) -> Figure:
    """Plot what a channel costs against its bandwidth."""
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    axes = figure.add_subplot()
    axes.loglog(*zip(*points, strict=True), marker=".", linewidth=1)
    axes.set(title="One more channel from 10 MS/s", xlabel="bandwidth, Hz", ylabel="percent of a core")
    axes.grid(alpha=0.3, which="both")
    return figure


def save(figure: Figure, path: Path) -> None:
    """Write a PNG with a palette, which is a third of the size."""
    rendered = io.BytesIO()
    figure.savefig(rendered, format="png")
    Image.open(rendered).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def main() -> None:
    """Write every picture."""
    saved, images = Path(sys.argv[1]), Path(sys.argv[2]) / "images"
    curves = read_curves(saved / "responses.tsv")
    images.mkdir(exist_ok=True)
    for name, panels in PICTURES.items():
        save(draw_responses(panels, curves), images / f"{name}.png")
    save(draw_costs(read_curves(saved / "costs.tsv")["cost"]), images / "costs.png")


if __name__ == "__main__":
    main()
