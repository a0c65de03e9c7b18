"""A matplotlib figure as Plotly's traces, axes and annotations, which `plots.js` lays out.

So a figure is described once, and needs to do nothing to be zoomed and read in the page. One with
an image, a mesh or an axis that is neither linear nor logarithmic stays a picture.
"""

import base64
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from markupsafe import escape
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.colors import to_hex
from matplotlib.container import BarContainer, ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, StepPatch
from matplotlib.text import Annotation, Text

from circuits.arrays import FloatArray

Json = dict[str, Any]

_POINT = 4 / 3  # CSS pixels
_GAP = np.full((1, 2), np.nan)
_DASHES = {"--": "dash", ":": "dot", "-.": "dashdot", "dashed": "dash", "dotted": "dot"}
_STEPS = {"steps-post": "hv", "steps-pre": "vh", "steps": "vh", "steps-mid": "hvh"}
_SHAPES = {"s": "square", "D": "diamond", "^": "triangle-up", "v": "triangle-down", "*": "star"}
_STROKES = {"x": "x-thin", "+": "cross-thin", "_": "line-ew", "|": "line-ns"}
_SIGNS = {"times": "×", "pm": "±", "langle": "⟨", "rangle": "⟩", "sqrt": "√", "cdot": "·"}
_UNSEEN = {"mode": "markers", "marker": {"opacity": 0}}


class _PictureOnlyError(Exception):
    """The figure has something that is not translated."""


@dataclass
class _Trace:
    look: Json  # Plotly's attributes of its line, markers or fill
    colour: str
    name: str
    pieces: list[FloatArray]  # each (n, 2), in the axes' units
    readable: bool = False  # whether its points are values, and not the corners of a shape
    group: str = ""  # the legend's entry that hides it
    heights: FloatArray | None = None  # (n, 2): what is read, where that is not the place
    errors: dict[int, FloatArray] = field(default_factory=dict)  # by axis: (2, n), down and up


class _Arrays:
    """Each array once, for curves often share their abscissae."""

    def __init__(self) -> None:
        self.indices: dict[tuple[int, bytes], int] = {}

    def index(self, values: FloatArray) -> int:
        finite = np.abs(values[np.isfinite(values) & (values != 0)])
        # Single precision would blur a small change of a large value, and has no 1e-40.
        fits = not len(finite) or 1e-37 < finite.min() <= finite.max() < 1e37
        blurs = len(finite) and 0 < np.ptp(values[np.isfinite(values)]) < 1e-2 * finite.max()
        size = 4 if fits and not blurs else 8
        data = np.where(np.isfinite(values), values, np.nan).astype(f"<f{size}").tobytes()
        return self.indices.setdefault((size, data), len(self.indices))


def plotly_figure(figure: Figure) -> Json | None:
    """Its `panels`, the legend's `entries`, and the `arrays` that traces name by their index."""
    arrays, shown = _Arrays(), [axes for axes in figure.axes if axes.get_visible()]
    try:
        panels = [_panel(axes, arrays) for axes in shown]
    except _PictureOnlyError:
        return None
    if not arrays.indices:
        return None
    cells = [_cell(axes) for axes in shown]
    is_grid = len({cell.num1 for cell in cells if cell.num1 == cell.num2}) == len(cells)
    legends = [*figure.legends, *filter(None, (axes.get_legend() for axes in shown))]
    return {
        "columns": cells[0].get_gridspec().ncols if is_grid else 1,
        "panels": panels,
        "entries": [{"name": name, **look} for name, (look, _) in _entries(legends).items()],
        "arrays": [(size, base64.b64encode(data).decode()) for size, data in arrays.indices],
    }


def label(text: str) -> str:
    """As Plotly's HTML, with the sub- and superscripts of its $mathematics$ and no other markup."""
    parts = re.split(r"(?<!\\)\$", str(escape(text.replace("\n", " "))))
    for k in range(1, len(parts), 2):
        part = re.sub(r"\\([A-Za-z]+) ?|\\.", lambda m: _sign(m[1]) if m[1] else " ", parts[k])
        for mark, tag in (("_", "sub"), (r"\^", "sup")):
            part = re.sub(mark + r"(\{[^{}]*\}|[^&<])", rf"<{tag}>\1</{tag}>", part)
        parts[k] = re.sub("[{}]", "", part)
    return "".join(parts).replace(r"\$", "$").replace("%", "&#37;").strip()  # %{x} is a template


def _sign(name: str) -> str:
    size, letter = "CAPITAL" if name[0].isupper() else "SMALL", name.upper().replace("MBDA", "MDA")
    try:
        return unicodedata.lookup(f"GREEK {size} LETTER {letter.removeprefix('VAR')}")
    except KeyError:
        return _SIGNS.get(name, "" if name.startswith(("math", "text", "rm")) else name)


def _cell(axes: Axes) -> Any:
    if (cell := axes.get_subplotspec()) is None or axes.name != "rectilinear":
        raise _PictureOnlyError
    return cell


def _panel(axes: Axes, arrays: _Arrays) -> Json:
    cell, every = _cell(axes), axes.figure.axes
    ratios = np.array(cell.get_gridspec().get_height_ratios())
    inches = axes.figure.bbox.height / axes.figure.dpi * ratios[cell.rowspan].sum() / ratios.sum()
    column = [a for a in every if _cell(a).colspan == cell.colspan]
    headed = [axes, *column] if cell.get_gridspec().ncols > 1 else [axes]  # as a phone parts them
    titles = (a.get_title("left") or a.get_title("center") for a in headed)
    x, y = _axis(axes, "x"), _axis(axes, "y")  # first, for this settles the limits
    shared = axes.get_shared_x_axes().get_siblings(axes)
    return {
        "title": label(next(filter(None, titles), "")),
        "inches": round(float(inches), 2),
        "square": axes.get_aspect() != "auto",
        "follows": next(k for k, a in enumerate(filter(Axes.get_visible, every)) if a in shared),
        "x": x,
        "y": y,
        "traces": [_as_json(trace, axes, (x, y), arrays) for trace in _traces(axes)],
        "notes": [_note(axes, text) for text in axes.texts if text.get_text()],
    }


def _axis(axes: Axes, name: str) -> Json:
    axis: Axis = getattr(axes, f"{name}axis")
    if axis.get_scale() not in ("linear", "log"):
        raise _PictureOnlyError
    limits = np.array(getattr(axes, f"get_{name}lim")(), float)
    shared = getattr(axes, f"get_shared_{name}_axes")().get_siblings(axes)
    labels = (getattr(a, f"get_{name}label")() for a in (axes, *axes.figure.axes) if a in shared)
    digits = 5 + min(max(round(math.log10(np.abs(limits).max() / np.ptp(limits))), 0), 9)
    layout: Json = {
        "title": label(next(filter(None, labels), "")),
        "type": axis.get_scale(),
        "range": _on_axis(axis, limits).tolist(),
        "visible": axes.axison,
        "hoverformat": f".{digits}~g",
        "exponentformat": "power",
    }
    formatter, places = axis.get_major_formatter(), list(axis.get_majorticklocs())
    if isinstance(formatter, ticker.EngFormatter):
        unit = label(formatter.unit)
        layout |= {"exponentformat": "SI", "hoverformat": f".{digits}~s", "ticksuffix": unit}
        layout["minorloglabels"] = "complete"
    elif isinstance(formatter, ticker.PercentFormatter) and formatter.xmax == 1:
        layout |= {"tickformat": "~%", "hoverformat": ".4~%"}
    elif isinstance(formatter, ticker.FuncFormatter | ticker.FixedFormatter) or not places:
        layout["tickvals"] = [float(place) for place in places]
        layout["ticktext"] = [label(text) for text in formatter.format_ticks(places)]
    return layout


def _on_axis(axis: Axis, values: Any) -> FloatArray:
    """Plotly places ranges and annotations by their logarithm."""
    return np.log10(np.maximum(values, 1e-300)) if axis.get_scale() == "log" else np.array(values)


def _as_json(trace: _Trace, axes: Axes, layouts: tuple[Json, Json], arrays: _Arrays) -> Json:
    points = np.concatenate([part for piece in trace.pieces for part in (_GAP, piece)][1:])
    values = trace.look | {"name": trace.name, "legendgroup": trace.group}
    reading = ["<b>%{fullData.name}</b>"] * bool(trace.name)
    words: list[list[str]] = []  # by axis and point: what Plotly cannot tell from the place
    for k, (name, axis) in enumerate((("x", axes.xaxis), ("y", axes.yaxis))):
        column, layout = points[:, k], layouts[k]
        if axis.get_scale() == "log" and not trace.readable:  # a stem or a band may start at 0
            column = np.maximum(column, 1e-6 * min(axis.get_view_interval()))
        values[name] = arrays.index(column)
        shown, extra = f"%{{{name}}}", [""] * len(column)
        if trace.heights is not None and (trace.heights[:, k] != column).any():
            shown, extra = "", [f"{value:.4g}".replace("-", "−") for value in trace.heights[:, k]]
        elif trace.readable and (names := _names_of_places(axis, column)):
            shown, extra = "", names
        if k in trace.errors:
            down, up = trace.errors[k]
            bars = {"array": arrays.index(up), "arrayminus": arrays.index(down)}
            bars["symmetric"] = bool(np.allclose(down, up, 1e-6, 0, equal_nan=True))
            values[f"error_{name}"] = bars | {"color": trace.colour, "thickness": 1.3, "width": 3}
        if any(extra):
            shown += f"%{{customdata[{len(words)}]}}"
            words.append(extra)
        reading.append(f"{layout['title']}: {shown}" if layout["title"] else shown)
    if not (trace.readable and axes.axison):
        return values | {"hoverinfo": "skip"}
    values["hovertemplate"] = "<br>".join(reading) + "<extra></extra>"
    return values | ({"customdata": [*zip(*words, strict=True)]} if words else {})


def _names_of_places(axis: Axis, places: FloatArray) -> list[str]:
    """As of magnets, where the axis has a name for every one."""
    if not isinstance(formatter := axis.get_major_formatter(), ticker.FuncFormatter):
        return []
    names = [label(formatter(place)) for place in np.nan_to_num(places)]
    return names if all(names) else []


def _traces(axes: Axes) -> list[_Trace]:
    """In the order of drawing. Neighbours that look alike, as bars do, make one trace."""
    if axes.images or axes.tables or axes.artists:
        raise _PictureOnlyError
    drawn = {*axes.patches, *axes.collections, *axes.lines}
    shapes = {a: _shape(axes, a) for a in axes.get_children() if a in drawn and a.get_visible()}
    for container in axes.containers:
        if isinstance(container, ErrorbarContainer):
            _join_error_bars(container, shapes)
        for part in container.get_children():
            if part in shapes:
                shapes[part].name = _name(container)
    _group(axes, [*shapes.values()])
    traces: list[_Trace] = []
    for artist in sorted(shapes, key=Artist.get_zorder):
        trace, last = shapes[artist], traces[-1] if traces else None
        alike = last and (last.look, last.name, last.group) == (trace.look, trace.name, trace.group)
        if last and alike and not (last.readable or trace.readable):
            last.pieces += trace.pieces
        elif trace.pieces:
            traces.append(trace)
    return [*traces, *_tops(axes, shapes)]


def _name(artist: Any) -> str:
    return "" if (name := str(artist.get_label() or "")).startswith("_") else label(name)


def _join_error_bars(container: ErrorbarContainer, shapes: dict[Artist, _Trace]) -> None:
    """Make the bars a property of their points, so that no end of one is read as a value."""
    line, caps, bars = container.lines
    for part in (*caps, *bars):
        if part in shapes:
            shapes[part].readable = False
    if line not in shapes or not shapes[line].pieces:
        return
    points = shapes[line].pieces[0]
    directions = [k for k, has in enumerate((container.has_xerr, container.has_yerr)) if has]
    for k, bar in zip(directions, bars, strict=True):
        if len(paths := bar.get_paths()) != len(points):  # only every so many points have one
            return
        ends = np.array([np.asarray(path.vertices)[:, k] for path in paths]).T
        shapes[line].errors[k] = np.abs(ends - points[:, k])
    for part in (*caps, *bars):
        shapes.pop(part, None)


def _tops(axes: Axes, shapes: dict[Artist, _Trace]) -> Iterator[_Trace]:
    """Unseen points at which steps, bars and stems give their readings."""

    def at(shape: _Trace, places: FloatArray, heights: FloatArray | None = None) -> _Trace:
        return _Trace(_UNSEEN, shape.colour, shape.name, [places], True, shape.group, heights)

    marked = {x.pieces[0].tobytes() for x in shapes.values() if x.readable and x.pieces}
    for artist, shape in shapes.items():
        if isinstance(artist, StepPatch) and artist.orientation == "vertical":
            values, edges, baseline = artist.get_data()
            places = np.column_stack([(edges[:-1] + edges[1:]) / 2, values])
            # Shapes that are stacked on an axis with no scale each count from their own baseline.
            stacked = baseline is not None and not len(axes.get_yticks())
            yield at(shape, places, places - np.outer(baseline, [0, 1]) if stacked else None)
        elif isinstance(artist, LineCollection) and artist.get_transform() is axes.transData:
            is_bar = any(artist in container.get_children() for container in axes.containers)
            tips = np.array([piece[-1] for piece in shape.pieces])
            if len(tips) and not is_bar and tips.tobytes() not in marked:
                yield at(shape, tips)
    for bars in axes.containers:
        if isinstance(bars, BarContainer) and bars and bars[0] in shapes:
            corner = np.array([bar.get_xy() for bar in bars], float)
            size = np.array([(bar.get_width(), bar.get_height()) for bar in bars], float)
            along = np.array([False, True]) ^ (bars.orientation == "horizontal")
            places = corner + np.where(along, size, size / 2)
            yield at(shapes[bars[0]], places, np.where(along, size, places))


def _entries(legends: list[Legend]) -> dict[str, tuple[Json, str]]:
    """The look and the colour of each name in the legends."""
    return {
        label(text.get_text()): _look(handle)
        for legend in legends
        for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True)
        if handle is not None
    }


def _group(axes: Axes, traces: list[_Trace]) -> None:
    """Tie each trace to the legend's entry that hides it. They come in the order of making.

    One with no name, such as a band or a stem, goes with the nearest of its colour that has one.
    Where the panel has none, it is what the legend shows in that look.
    """
    entries = _entries([*axes.figure.legends, *filter(None, [axes.get_legend()])])
    named = [(k, trace.name, trace.colour[:7]) for k, trace in enumerate(traces) if trace.name]
    for k, trace in enumerate(traces):
        trace.group = trace.name
        if trace.name:
            continue
        if near := [(abs(n - k), name) for n, name, colour in named if colour == trace.colour[:7]]:
            trace.group = min(near)[1]
            continue
        tinted = {x: look for x, (look, tint) in entries.items() if tint[:7] == trace.colour[:7]}
        same = [name for name, look in tinted.items() if look == trace.look] or [*tinted]
        if len(same) == 1:
            trace.name = trace.group = same[0]


def _shape(axes: Axes, artist: Artist) -> _Trace:
    transform, readable = artist.get_transform(), False
    pieces: list[Any]
    if isinstance(artist, Line2D):
        pieces, readable = [artist.get_xydata()], transform is axes.transData
    elif isinstance(artist, PathCollection) and len(artist.get_facecolor()) <= 1:
        pieces, transform, readable = [artist.get_offsets()], artist.get_offset_transform(), True
    elif isinstance(artist, LineCollection | PolyCollection) and artist.get_array() is None:
        pieces = [path.vertices for path in artist.get_paths()]
    elif isinstance(artist, Patch):
        pieces, transform = [_corners(artist)], artist.get_data_transform()
    else:
        raise _PictureOnlyError
    pieces = [np.ma.filled(np.ma.asarray(piece, float), np.nan) for piece in pieces if len(piece)]
    if transform is not axes.transData:
        with np.errstate(all="ignore"):
            pieces = [*map((transform - axes.transData).transform, pieces)]
    return _Trace(*_look(artist), _name(artist), pieces, readable)


def _corners(patch: Patch) -> FloatArray:
    path = patch.get_patch_transform().transform_path(patch.get_path())
    codes = np.asarray(path.codes if path.codes is not None else np.zeros(len(path)))
    if np.isin(codes, (path.CURVE3, path.CURVE4)).any():
        raise _PictureOnlyError
    points = np.array(path.vertices, float)
    points[codes == path.CLOSEPOLY] = points[:1]
    return points


def _look(artist: Artist) -> tuple[Json, str]:
    """Plotly's attributes for it, and its colour."""
    if isinstance(artist, Line2D):
        return _look_of_line(artist)
    shape: Any = artist
    face, edge = (_colour(np.ravel(c)[:4]) for c in (shape.get_facecolor(), shape.get_edgecolor()))
    if isinstance(artist, PathCollection):
        size = _POINT * math.sqrt(artist.get_sizes().max(initial=1))
        return {"mode": "markers", "marker": {"color": face, "size": size}}, face
    style, width = shape.get_linestyle(), _POINT * float(np.max(shape.get_linewidth()))
    broken = style[0][1] is not None if isinstance(style, list) else style in _DASHES
    line = {"color": edge, "width": width, "dash": "dash" if broken else "solid"}
    if isinstance(artist, LineCollection) or face.endswith("00"):
        return {"mode": "lines", "line": line}, edge
    return {"mode": "lines", "line": line, "fill": "toself", "fillcolor": face}, face


def _look_of_line(line: Line2D) -> tuple[Json, str]:
    colour, face, edge = (
        _colour(x, line.get_alpha())
        for x in (line.get_color(), line.get_markerfacecolor(), line.get_markeredgecolor())
    )
    look, modes = Json(), []
    if line.get_linestyle() != "None":
        # The legend's sample of solid stems calls itself dashed.
        solid = getattr(line, "_dash_pattern", (0, []))[1] is None
        modes.append("lines")
        look["line"] = {
            "color": colour,
            "width": _POINT * line.get_linewidth(),
            "dash": "solid" if solid else _DASHES.get(str(line.get_linestyle()), "solid"),
            "shape": _STEPS.get(line.get_drawstyle(), "linear"),
        }
    if (marker := str(line.get_marker())) not in ("None", "none", "", " "):
        modes.append("markers")
        look["marker"] = {
            "symbol": (_SHAPES | _STROKES).get(marker, "circle"),
            "size": _POINT * line.get_markersize() / (2 if marker == "." else 1),
            "color": face,
            "line": {"color": edge, "width": 1.2},
        }
    return look | {"mode": "+".join(modes) or "none"}, colour


def _colour(colour: Any, alpha: float | None = None) -> str:
    text = to_hex(colour if len(colour) else "none", keep_alpha=True)
    return text if alpha is None or text.endswith("00") else f"{text[:7]}{round(255 * alpha):02x}"


def _note(axes: Axes, text: Text) -> Json:
    place, shift = text.get_position(), (0.0, 0.0)
    transform: Any = text.get_transform()
    if isinstance(text, Annotation):
        system = text.anncoords
        if system == "offset points":
            place, shift, system = text.xy, place, text.xycoords
        systems = {"data": axes.transData, "axes fraction": axes.transAxes}
        transform = systems.get(system) if isinstance(system, str) else system
        if not hasattr(transform, "transform"):
            raise _PictureOnlyError
    x, y = np.nan_to_num((transform - axes.transData).transform(place))
    return {
        "text": label(text.get_text()),
        "x": float(_on_axis(axes.xaxis, x)),
        "y": float(_on_axis(axes.yaxis, y)),
        "xshift": _POINT * float(shift[0]),
        "yshift": _POINT * float(shift[1]),
        "xanchor": text.get_horizontalalignment(),
        "yanchor": {"center": "middle", "top": "top"}.get(text.get_verticalalignment(), "bottom"),
        "textangle": -float(text.get_rotation()),
        "font": {"color": _colour(text.get_color())},
    }
