"""Draw a plot as inline SVG, quickly: a page has many, and they are much of a report's time.

Matplotlib draws the data and chooses the ticks. Laying out and drawing those ticks would take it
longer than all the rest, so for a plain plot they are written here as SVG text.
"""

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
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Bbox

from ..core.result import Plot
from ..errors import ReserveError
from ..io.write import printable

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
_EDGE, _LINE, _PAD, _TICK = 6, 12, 4, 3.5  # in points: round the plot, a line, a gap, a tick mark
_TEXT = Markup('<text transform="translate({:.1f} {:.1f}){}" text-anchor="{}">{}</text>')
_GROUP = Markup(
    "<g style=\"font: 9px 'DejaVu Sans', Verdana, sans-serif\">"
    '<path d="{}" stroke="#000" stroke-width="0.8"/>{}</g>'
)

Ticks = list[tuple[float, str]]  # each one's place along its axis, from 0 to 1, and its label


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
        across, up = _ticks(ax.xaxis, ax.get_xlim()), _ticks(ax.yaxis, ax.get_ylim())
        scales = Markup()
        if len(figure.axes) == 1 and across is not None and up is not None:
            _make_room(ax, across, up)
            scales = _scales(ax, across, up)
        else:
            TightLayoutEngine(pad=0.6).execute(figure)
        figure.set_dpi(_IMAGE_DPI)
        canvas.print_svg(stream, metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    head, _, body = stream.getvalue().partition("<svg")[2].partition(">")
    drawing, box = body.rpartition("</svg>")[0], re.findall("viewBox=.[^a-z]*", head)[0]
    return Markup(f'<svg role="img" {box}>{drawing}{scales}</svg>')


def _ticks(axis: Axis, limits: tuple[float, float]) -> Ticks | None:
    """The ticks in view; None if the axis needs more than level labels in plain text."""
    values, formatter = axis.get_majorticklocs(), axis.get_major_formatter()
    labels, style = formatter.format_ticks(list(values)), axis.get_tick_params()
    is_mathematics = any("$" in x.replace(r"\$", "") for x in (*labels, axis.get_label_text()))
    if is_mathematics or formatter.get_offset() or style.get("gridOn") or style.get("rotation"):
        return None
    first, last, *places = axis.get_transform().transform([*limits, *values])
    shares = [(place - first) / (last - first) for place in places]
    return [(x, label) for x, label in zip(shares, labels, strict=True) if -1e-9 < x < 1 + 1e-9]


def _widest(ticks: Ticks) -> float:
    """The width of the widest label, in points."""
    longest = max((len(label) for _, label in ticks), default=0)
    contenders = [label for _, label in ticks if len(label) > longest / 2]
    measure, font = text_to_path.get_text_width_height_descent, FontProperties()
    return max((measure(label, font, False)[0] for label in contenders), default=0.0)


def _make_room(ax: Axes, across: Ticks, up: Ticks) -> None:
    """Set the margins from the few texts that decide them. Any legend must be inside or above."""
    width, height = ax.figure.bbox.size
    line = _LINE + _PAD
    left = _EDGE + _widest(up) + 2 * _PAD + (line if ax.get_ylabel() else 0)
    bottom = _EDGE + line + (line if ax.get_xlabel() else 0)
    half_label = _widest(across) / 2
    left, right, top = max(left, half_label), max(_EDGE, half_label), _EDGE
    if title := ax.get_title() or ax.get_title("left"):
        top += _PAD + _LINE * len(title.splitlines())
    if legend := ax.get_legend():
        renderer = RendererSVG(width, height, io.StringIO())  # type: ignore[no-untyped-call]
        top += max(0, legend.get_window_extent(renderer).y1 - ax.bbox.y1)
    ax.set_position(
        Bbox.from_extents(left / width, bottom / height, 1 - right / width, 1 - top / height)
    )


def _scales(ax: Axes, across: Ticks, up: Ticks) -> Markup:
    """Write the ticks and the axes' titles in place of Matplotlib. In SVG, y runs downwards."""
    ax.xaxis.set_visible(False)
    ax.yaxis.set_visible(False)
    box = ax.bbox
    left, bottom = box.x0, ax.figure.bbox.height - box.y0
    marks, texts = [], []

    def write(x: float, y: float, text: str, anchor: str = "middle", turn: str = "") -> None:
        texts.append(_TEXT.format(x, y, turn, anchor, printable(text.replace(r"\$", "$"))))

    for share, label in across:
        x = left + share * box.width
        marks.append(f"M{x:.1f} {bottom:.1f}v{_TICK}")
        write(x, bottom + _TICK + _LINE - 2, label)
    for share, label in up:
        y = bottom - share * box.height
        marks.append(f"M{left:.1f} {y:.1f}h-{_TICK}")
        write(left - _TICK - 3, y + 3, label, "end")
    write(left + box.width / 2, bottom + 2 * _LINE + _PAD, ax.get_xlabel())
    write(_EDGE + _LINE - 3, bottom - box.height / 2, ax.get_ylabel(), turn=" rotate(-90)")
    return _GROUP.format("".join(marks), Markup().join(texts))
