"""Draw a plot as inline SVG, quickly: a page has many, and they are most of a report's time."""

from __future__ import annotations

import io
import re
import warnings
from typing import Any

import matplotlib
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.textpath import text_to_path

from ..core.result import Plot
from ..errors import ReserveError

_STYLE: Any = {
    "axes.titley": 1.0,  # or the title's place is worked out from every tick
    "axes.formatter.useoffset": False,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],  # which are about as wide as each other
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.handlelength": 1.6,
    "legend.columnspacing": 1.0,
    "svg.fonttype": "none",
    "svg.hashsalt": "glmreserve",  # the same page from the same inputs
    "svg.image_inline": True,
    "text.usetex": False,
}
_POINTS, _IMAGE_DPI = 72, 130  # to an inch
_EDGE, _LINE, _PAD = 6, 12, 4  # in points: round the plot, a line of text, and between parts


def as_svg(plot: Plot) -> Markup | None:
    """Return the plot's markup; None if it does not apply."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser picks the font
        figure, stream = Figure(plot.size, dpi=_POINTS), io.StringIO()
        canvas: Any = FigureCanvasSVG(figure)
        ax = figure.add_subplot()
        try:
            plot.draw(ax)
        except ReserveError:
            return None
        ax.minorticks_off()  # those of a logarithmic scale cost more than the rest of its plot
        if len(figure.axes) == 1:
            _make_room(ax, plot.size)
        else:
            TightLayoutEngine(pad=0.6).execute(figure)
        figure.set_dpi(_IMAGE_DPI)
        canvas.print_svg(stream, metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    head, _, body = stream.getvalue().partition("<svg")[2].partition(">")
    return Markup(f'<svg role="img" {re.findall("viewBox=.[^a-z]*", head)[0]}>{body}')


def _make_room(ax: Axes, size: tuple[float, float]) -> None:
    """Set the margins from the few texts that decide them. Matplotlib's layouts measure all.

    Tick labels must be level, and a legend inside the axes or above them.
    """
    width, height = (_POINTS * inches for inches in size)
    label = _LINE + _PAD
    left = _EDGE + _widest_tick(ax.yaxis) + 2 * _PAD + (label if ax.get_ylabel() else 0)
    bottom = _EDGE + label + (label if ax.get_xlabel() else 0)
    half_tick = _widest_tick(ax.xaxis) / 2
    left, right, top = max(left, half_tick), max(_EDGE, half_tick), _EDGE
    if title := ax.get_title() or ax.get_title("left"):
        top += _PAD + _LINE * len(title.splitlines())
    if legend := ax.get_legend():
        renderer = RendererSVG(width, height, io.StringIO())  # type: ignore[no-untyped-call]
        box = legend.get_window_extent(renderer)
        top += max(0, box.y1 - ax.bbox.y1)
    across, up = width - left - right, height - bottom - top
    ax.set_position((left / width, bottom / height, across / width, up / height))
    ax.xaxis.set_label_coords(0.5, -(label + _PAD) / up)
    ax.yaxis.set_label_coords((_EDGE + _LINE - left) / across, 0.5)


def _widest_tick(axis: Axis) -> float:
    """The width of the longest tick label, in points."""
    labels = axis.get_major_formatter().format_ticks(list(axis.get_majorticklocs()))
    longest = sorted(labels, key=len)[-3:]
    font = axis.label.get_fontproperties()
    widths = [text_to_path.get_text_width_height_descent(x, font, False)[0] for x in longest]
    return max(widths, default=0.0)
