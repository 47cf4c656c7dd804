"""Meridians and parallels at round degrees, with their labels."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from .canvas import Canvas

_STEPS_DEG = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 20, 30, 60)
#: The most lines of each kind on a map, and the most meridians round a pole.
_MAX_LINES, _MAX_POLAR_MERIDIANS = 8, 12
#: A map that spans more longitude than this shows the whole world.
_WORLD_DEG = 300
_POINTS_PER_LINE = 721
_LABEL_POINTS = 8
_GAP_POINTS = 3


@dataclass(frozen=True)
class _Edge:
    """A side of the frame, and how a label stands outside it."""

    axis: int  #: the coordinate that is constant along it
    position: int  #: that coordinate, as a share of the view
    horizontal: str
    vertical: str


_BOTTOM, _TOP = _Edge(1, 0, "center", "top"), _Edge(1, 1, "center", "bottom")
_LEFT, _RIGHT = _Edge(0, 0, "right", "center"), _Edge(0, 1, "left", "center")


@dataclass(frozen=True)
class _Line:
    label: str
    points: np.ndarray  #: (point, xy) as shares of the view, NaN where it is broken


def draw_graticule(axes: Axes, canvas: Canvas) -> None:
    """Draw the lines, and label each where it leaves the frame, or else on the map. The layout must be final."""
    meridians, parallels, has_pole = _lines(canvas)
    for line in meridians + parallels:
        for colour, width, alpha in (("black", 0.8, 0.3), ("white", 0.35, 0.8)):  # shows on cloud and on sea alike
            axes.plot(*line.points.T, color=colour, linewidth=width, alpha=alpha, transform=axes.transAxes)

    labeller = _Labeller(axes)
    if canvas.is_swath:  # its left and bottom count lines and pixels
        labeller.at_edges(parallels, [_RIGHT], repeat=True)
        labeller.at_edges(meridians, [_TOP])
    elif has_pole:
        labeller.at_edges(meridians, [_BOTTOM, _LEFT, _RIGHT, _TOP])
        labeller.on_map(parallels, towards=(0.72, 0.0))
        if labeller.has_few(meridians):
            labeller.on_map(meridians, towards=(0.5, -1.0))
    else:
        labeller.at_edges(meridians, [_BOTTOM])
        labeller.at_edges(parallels, [_LEFT])
        if labeller.has_few(parallels):
            labeller.at_edges(parallels, [_RIGHT, _TOP, _BOTTOM])
        is_world = _longitude_span(canvas.samples_deg[:, 0])[1] > _WORLD_DEG
        if labeller.has_few(meridians) and not is_world:  # there they would stand among the latitudes
            labeller.at_edges(meridians, [_TOP, _LEFT, _RIGHT])
        if labeller.has_few(parallels):  # the Earth's outline lies within the frame
            labeller.on_map(parallels, towards=(-1.0, 0.5))
        if labeller.has_few(meridians):
            labeller.on_map(meridians, towards=(0.5, 0.5))


def _lines(canvas: Canvas) -> tuple[list[_Line], list[_Line], bool]:
    """Return the meridians and the parallels in view, and whether the meridians meet there."""
    longitude, latitude = canvas.samples_deg.T
    has_pole = any(_is_point_in_view(canvas, pole_deg) for pole_deg in (90, -90))
    west, width = (-180.0, 360.0) if has_pole else _longitude_span(longitude)
    south, north = max(latitude.min(), -90), min(latitude.max(), 90)
    if has_pole and north - south < 120:
        south, north = (south, 90) if north > -south else (-90, north)
    latitude_step = _round_step(north - south, _MAX_LINES)
    longitude_step = _round_step(width, _MAX_POLAR_MERIDIANS if has_pole else _MAX_LINES)

    # Meridians stop at the last parallel before a pole, where they would run together.
    limit = latitude_step * np.ceil(90 / latitude_step - 1) if has_pole else 90
    up = np.linspace(max(south - latitude_step, -limit), min(north + latitude_step, limit), _POINTS_PER_LINE)
    margin = longitude_step if width < 360 - 2 * longitude_step else (360 - width) / 2
    along = np.linspace(west - margin, west + width + margin, _POINTS_PER_LINE)

    def line(label: str, longitudes: np.ndarray, latitudes: np.ndarray) -> _Line:
        return _Line(label, canvas.to_view(canvas.trace(longitudes, latitudes)))

    longitudes = {round(180 - (180 - value) % 360, 6) for value in _multiples(longitude_step, along[0], along[-1])}
    latitudes = [value for value in _multiples(latitude_step, up[0], up[-1]) if abs(value) < 90]
    meridians = [line(_label(value, "EW"), np.full_like(up, value), up) for value in sorted(longitudes)]
    parallels = [line(_label(value, "NS"), along, np.full_like(along, value)) for value in latitudes]
    return [item for item in meridians if len(item.points)], [item for item in parallels if len(item.points)], has_pole


def _is_point_in_view(canvas: Canvas, pole_deg: float) -> bool:
    """Return whether a pole is one point within the frame. On a cylinder it is a line."""
    longitudes = np.array([-120.0, 0.0, 120.0])
    views = [canvas.to_view(project(longitudes, np.full(3, pole_deg))) for project in canvas.projections]
    return any(np.ptp(view, axis=0).max() < 1e-3 and (np.abs(view - 0.5) < 0.48).all() for view in views)


def _longitude_span(longitude_deg: np.ndarray) -> tuple[float, float]:
    """Return the western end and the width of the shortest range that holds the longitudes."""
    ordered = np.unique(longitude_deg % 360)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    widest = int(gaps.argmax())
    return float(ordered[(widest + 1) % len(ordered)]), float(360 - gaps[widest])


def _round_step(span_deg: float, most_lines: int) -> float:
    return next((step for step in _STEPS_DEG if span_deg / step <= most_lines), _STEPS_DEG[-1])


def _multiples(step: float, lowest: float, highest: float) -> list[float]:
    return [round(step * count, 6) for count in range(int(np.ceil(lowest / step)), int(np.floor(highest / step)) + 1)]


def _label(degrees: float, letters: str) -> str:
    letter = "" if abs(degrees) in (0, 180) else letters[degrees < 0]
    return f"{abs(degrees):g}\N{DEGREE SIGN}{letter}"


def _crossings(points: np.ndarray, edge: _Edge) -> Iterator[np.ndarray]:
    """Yield the points at which a line crosses a side of the frame, or ends on it."""
    beyond = np.round(points[:, edge.axis] - edge.position, 9)
    for index in np.flatnonzero((beyond[:-1] * beyond[1:] <= 0) & (beyond[:-1] != beyond[1:])):
        share = beyond[index] / (beyond[index] - beyond[index + 1])
        point = points[index] + share * (points[index + 1] - points[index])
        if abs(point[1 - edge.axis] - 0.5) <= 0.5 + 1e-9:
            yield point


class _Labeller:
    """Gives lines their labels, where these cover no other."""

    def __init__(self, axes: Axes) -> None:
        self._axes = axes
        self._taken: list[Bbox] = []
        self._done: set[int] = set()

    def has_few(self, lines: list[_Line]) -> bool:
        """Return whether fewer than half of the lines have a label, or fewer than two."""
        return sum(id(line) in self._done for line in lines) < max(len(lines) / 2, 2)

    def at_edges(self, lines: list[_Line], edges: list[_Edge], repeat: bool = False) -> None:
        """Label the lines where they first cross one of the edges, or with ``repeat`` wherever they do."""
        for edge in edges:
            offset = [0, 0]
            offset[edge.axis] = _GAP_POINTS if edge.position else -_GAP_POINTS
            for line in lines:
                for point in _crossings(line.points, edge):
                    if repeat or id(line) not in self._done:
                        self._place(line, point, offset, ha=edge.horizontal, va=edge.vertical)

    def on_map(self, lines: list[_Line], towards: tuple[float, float]) -> None:
        """Label the lines at their point nearest ``towards``, but clear of the frame."""
        backing = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none", "alpha": 0.75}
        for line in lines:
            points = line.points[(np.abs(line.points - 0.5) < 0.47).all(axis=1)]
            if len(points) and id(line) not in self._done:
                point = points[np.hypot(*(points - towards).T).argmin()]
                self._place(line, point, [0, 0], ha="center", va="center", bbox=backing)

    def _place(self, line: _Line, point: np.ndarray, offset: list[int], **style: Any) -> None:
        (x, y), (right, up) = point, offset
        where: Any = {"xycoords": "axes fraction", "textcoords": "offset points", "annotation_clip": False}
        text = self._axes.annotate(line.label, (x, y), (right, up), size=_LABEL_POINTS, **where, **style)
        box = text.get_window_extent().expanded(1.15, 1.15)
        if box.count_overlaps(self._taken):
            text.remove()
        else:
            self._taken.append(box)
            self._done.add(id(line))
