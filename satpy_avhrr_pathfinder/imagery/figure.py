"""Draw a map as a figure for a paper: with coasts, a graticule, a title and a colour bar."""

import io
import json
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from ..dataset_kinds import as_floats
from ..messages import printable
from ..notes import TEXT_SEPARATOR
from ..platforms import SLOTS, internal_name
from .canvas import Canvas, make_canvas
from .classes import LegendEntry, coloured
from .coastlines import coastlines
from .graticule import draw_graticule
from .grid_maps import grid_map
from .mapping import Map, Mapper
from .rasters import enhanced, is_quantity, save_bytes
from .scales import Scale, choose_legend, choose_scale

#: The map fits within this width and height, so that the figure fills the text width of a journal's page.
_MAX_WIDTH_IN, _MAX_HEIGHT_IN = 6.3, 6.6
_BAR_WIDTH_IN, _BAR_HEIGHT_IN = 3.6, 0.13
#: The height that a row of labels takes outside the frame.
_LABELS_IN = 0.24
#: Where there are no data. Sand is in no scale of values, but it is in pictures that show land in its own colours.
_SAND, _LILAC = "#d8d0bd", "#c3bfd0"
_IN_LAND_COLOURS = ("ndvi", "surface_altitude", "land_mask")
#: A scale whose middle is darker than this would hide black coasts.
_DARK = 0.5
#: Text stays text, which journals ask for, and a name with a dollar sign is no formula.
_STYLE: Any = {
    "font.size": 9,
    "axes.formatter.useoffset": False,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "text.parse_math": False,
    "axes.linewidth": 0.6,
}
_CALIBRATIONS = {
    "pathfinder": "Pathfinder calibration",
    "nominal": "nominal calibration, as delivered",
    "pathfinder minus nominal": "Pathfinder minus delivered calibration",
}
_NAMES = {
    "level1b_cloud_mask": "cloud mask of the Level 1b file",
    "temperature_3": "channel 3 or 3b (3.7 \N{MICRO SIGN}m)",
    "ndvi": "NDVI",
    "day_night": "day and night composite",
    "reflectance_3": "reflectance at 3.7 \N{MICRO SIGN}m",
}
#: Below this, letters have no size; above it, a page takes many gigabytes to draw.
_DPI_RANGE = (10, 2400)
_LARGEST_LIMIT = 1e9
_TITLE_COLUMNS = 72
_CLEAR_SKY = "clear sky"
#: In the usual greys, cool clear ground would look like cloud, and like the gaps that the cloud has left.
_CLEAR_SKY_COLORMAP = "plasma"
_DOT = " \N{MIDDLE DOT} "


@dataclass(frozen=True)
class _Content:
    """What a figure shows, and what it says about that."""

    dataset: xr.DataArray
    subject: str  #: the first line of the title
    circumstances: str  #: its second line
    record: Mapping[str, str]  #: for the file's metadata
    channels: Sequence[str] = ()  #: those that a composite is made from
    is_difference: bool = False

    @property
    def is_clear_temperature(self) -> bool:
        is_temperature = self.dataset.attrs.get("standard_name") == "toa_brightness_temperature"
        return is_temperature and not self.is_difference and _CLEAR_SKY in self.circumstances


@dataclass(frozen=True)
class FigureWriter:
    """Draws and saves figures, by the user's choices."""

    suffix: str  #: ``png``, ``pdf`` or ``svg``
    title: str | None  #: replaces the first line
    limits: Sequence[float] | None  #: the low and the high end of the colour bar
    colormap: str | None  #: one of matplotlib's
    dpi: int

    def __post_init__(self) -> None:
        if self.limits and not -_LARGEST_LIMIT < self.limits[0] < self.limits[1] < _LARGEST_LIMIT:
            raise ValueError(
                f"--limits needs LOW below HIGH, and both within {_LARGEST_LIMIT:g} of zero. "
                "To reverse the colours, add _r to the name of a --colormap"
            )
        if self.colormap is not None and self.colormap not in mpl.colormaps:
            raise ValueError(f"matplotlib has no colour map {self.colormap!r}. Try viridis, magma, gray_r or RdBu_r")
        if not _DPI_RANGE[0] <= self.dpi <= _DPI_RANGE[1]:
            raise ValueError(f"--dpi is {self.dpi}, and must be from {_DPI_RANGE[0]} to {_DPI_RANGE[1]}")

    def file_name(self, mapper: Mapper, name: str, source: str) -> str:
        """Return the name of a dataset's file."""
        return f"{mapper.stem(name, source)}_{'difference' if mapper.request.difference else 'figure'}.{self.suffix}"

    def save(self, made: Map, target: Path, overwrite: bool) -> None:
        """Put the file in place whole, or raise ``WriteError`` and leave any former one as it is."""
        dataset = made.dataset.copy(deep=False, data=as_floats(made.dataset))
        texts = _subject(made), _circumstances(made), made.origin
        self._save(_Content(dataset, *texts, made.channels, made.is_difference), target, overwrite)

    def save_grid(self, grid: xr.Dataset, name: str, target: Path, overwrite: bool) -> None:
        """Save the figure of a variable of a grid, which must have one step of time, platform and node."""
        dataset = grid_map(grid, name)
        record = {"dataset": name} | {key: printable(str(text)) for key, text in grid.attrs.items()}
        self._save(_Content(dataset, *_grid_title(grid, dataset), record), target, overwrite)

    def _save(self, content: _Content, target: Path, overwrite: bool) -> None:
        lines = [printable(line) for line in (self.title or content.subject).splitlines()]
        title = "\n".join(textwrap.fill(line, _TITLE_COLUMNS) for line in lines)  # the page is widened to hold it
        record, file = "; ".join(f"{key}: {text}" for key, text in content.record.items()), io.BytesIO()
        formats: Any = {"png": content.record, "pdf": {"Subject": record}, "svg": {"Description": record}}
        metadata = {"Title": f"{' '.join(lines)}, {content.circumstances}", **formats[self.suffix]}
        page: Any = {"bbox_inches": "tight", "pad_inches": 0.08, "facecolor": "white"}
        with mpl.rc_context(_STYLE):
            figure = _draw(content, title, self)
            figure.savefig(file, format=self.suffix, dpi=self.dpi, metadata=metadata, **page)
        save_bytes(file.getvalue(), target, overwrite)


def _draw(content: _Content, title: str, look: FigureWriter) -> Figure:
    """Return the figure. The map fills it, and the page is widened for the labels outside when it is saved."""
    dataset = content.dataset
    canvas = make_canvas(dataset.attrs["area"])
    width_in = min(_MAX_WIDTH_IN, _MAX_HEIGHT_IN / canvas.shape)
    figure = Figure(figsize=(width_in, width_in * canvas.shape))
    FigureCanvasAgg(figure)
    axes = figure.add_axes(
        (0, 0, 1, 1), facecolor=_LILAC if dataset.ndim == 3 or dataset.attrs["name"] in _IN_LAND_COLOURS else _SAND
    )
    below_in = _LABELS_IN * (2.1 if canvas.is_swath else 1.3)

    if legend := [] if look.limits else choose_legend(dataset, look.colormap):
        axes.imshow(coloured(dataset, legend), extent=canvas.extent, aspect="auto", interpolation="nearest")
        is_dark = dataset.attrs["name"] not in _IN_LAND_COLOURS
    elif is_quantity(dataset):
        colormap = look.colormap or (_CLEAR_SKY_COLORMAP if content.is_clear_temperature else None)
        scale = choose_scale(dataset, content.is_difference, look.limits, colormap)
        _draw_values(axes, canvas, dataset, scale, below_in)
        below_in += _BAR_HEIGHT_IN + 2 * _LABELS_IN
        is_dark = scale.colormap.name.startswith("gray") or sum(scale.colormap(0.5)[:3]) / 3 < _DARK
    elif look.limits or look.colormap:
        raise ValueError(f"{dataset.attrs['name']} is a composite picture, so --limits and --colormap do not apply")
    else:
        colours = enhanced(dataset)
        colours = colours[..., [0, 0, 0, 1]] if colours.shape[2] == 2 else colours  # grey with alpha
        axes.imshow(colours, extent=canvas.extent, aspect="auto", origin="upper")
        is_dark = True

    _draw_coasts(axes, canvas, is_dark)
    axes.set(xlim=canvas.x_limits, ylim=canvas.y_limits)
    if canvas.is_swath:
        axes.set(xlabel="Pixel", ylabel="Scan line")
        axes.locator_params(integer=True)
    else:
        axes.set(xticks=[], yticks=[])
    draw_graticule(axes, canvas)

    above_in = _LABELS_IN if any(text.get_verticalalignment() == "bottom" for text in axes.texts) else 0.08
    figure.text(0.5, 1, content.circumstances, transform=_moved(axes, above_in), ha="center", va="bottom")
    figure.text(0.5, 1, title, transform=_moved(axes, above_in + 0.2), ha="center", va="bottom", size=11, weight="bold")
    _draw_key(axes, content, legend, below_in)
    return figure


def _moved(axes: Axes, up_in: float) -> Any:
    return axes.transAxes + ScaledTranslation(0, up_in, axes.figure.dpi_scale_trans)


def _draw_values(axes: Axes, canvas: Canvas, dataset: xr.DataArray, scale: Scale, below_in: float) -> None:
    image = axes.imshow(
        np.asarray(dataset.data),
        cmap=scale.colormap,
        vmin=scale.low,
        vmax=scale.high,
        extent=canvas.extent,
        aspect="auto",
        origin="upper",
        interpolation_stage="rgba",  # smoothing the values would let NaN eat into them
    )
    width_in, height_in = axes.figure.bbox_inches.size  # type: ignore[union-attr]
    width, height = _BAR_WIDTH_IN / width_in, _BAR_HEIGHT_IN / height_in
    bar = axes.figure.add_axes(((1 - width) / 2, -below_in / height_in - height, width, height))
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10])
    axes.figure.colorbar(image, cax=bar, orientation="horizontal", extend=scale.extend, label=scale.label, ticks=ticks)
    bar.tick_params(labelsize=8, width=0.6)


def _draw_coasts(axes: Axes, canvas: Canvas, is_dark: bool) -> None:
    """Draw the coasts: black on light colours, and else yellow with a dark edge, which shows on sea and cloud."""
    width_km = canvas.unit_km * max(np.ptp(canvas.x_limits), canvas.aspect * np.ptp(canvas.y_limits))
    points = canvas.trace(*coastlines(float(f"{width_km:.2g}")))
    colour, edge = ("#ffd84a", "black") if is_dark else ("black", "white")
    outline = [withStroke(linewidth=0.85, foreground=edge, alpha=0.55)]
    axes.plot(*points.T, color=colour, linewidth=0.4, path_effects=outline, solid_joinstyle="round", gid="coastlines")


def _draw_key(axes: Axes, content: _Content, legend: Sequence[LegendEntry], below_in: float) -> None:
    """Name the classes, or the channels of a composite, and the colour that means that there are no data."""
    colours: dict[str, Any] = {entry.label: entry.colour for entry in legend}
    if bool(content.dataset.isnull().any()):
        colours["No data"] = axes.get_facecolor()
    handles = [
        Patch(facecolor=colour, edgecolor="black", linewidth=0.4, label=label) for label, colour in colours.items()
    ]
    if not is_quantity(content.dataset) and content.channels:
        noun = "channels" if len(content.channels) > 1 else "channel"
        handles.insert(0, Patch(visible=False, label=f"Made from {noun} {', '.join(content.channels)}"))
    if handles:
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": _moved(axes, -below_in)}
        axes.figure.legend(handles=handles, ncols=5, frameon=False, fontsize=8, borderaxespad=0, borderpad=0, **place)


def _subject(made: Map) -> str:
    """Return words such as ``NOAA-19 AVHRR/3, channel 4 (10.8 um)``."""
    name = made.origin["dataset"]
    if internal_name(name) in SLOTS:
        what = f"channel {name} ({made.dataset.attrs['wavelength'][1]:.3g} \N{MICRO SIGN}m)"
    else:
        what = _NAMES.get(name, name.replace("_", " "))
    sensor = made.origin["sensor"]
    instrument = "AVHRR" if "," in sensor else sensor.upper().replace("-", "/")
    warning = "SIMULATED " if "simulated." in made.origin["source_files"] else ""  # as the demo names its file
    return f"{warning}{made.origin['platform_name']} {instrument}, {what}"


def _time_span(first: datetime, last: datetime) -> str:
    end = f"{last:%H:%M}" if last.date() == first.date() else f"{last:%Y-%m-%d %H:%M}"
    return f"{first:%Y-%m-%d %H:%M}" + ("" if end == f"{first:%H:%M}" else f" to {end}") + " UTC"


def _grid_title(grid: xr.Dataset, dataset: xr.DataArray) -> tuple[str, str]:
    """Return both lines of the title of a grid's variable."""
    options, name = json.loads(grid.attrs["pathfinder_options"]), str(dataset.attrs["name"])
    # A grid by satellite or by node has a label for each step. A composite's own variable platform is a map.
    labels = {
        key: str(grid[key].values.item())
        for key in ("platform", "node")
        if key in grid and grid[key].dtype.kind in "OU"
    }
    platforms = labels.get("platform") or grid.attrs.get("platforms", "").replace(TEXT_SEPARATOR, ", ")
    what = _NAMES.get(name, name.replace("_", " ")).replace("CHANNEL", "channel")
    what = f"channel {name}" if internal_name(name) in SLOTS else what
    warning = "SIMULATED " if "simulated." in grid.attrs.get("source_files", "") else ""

    start, end = grid["time_bounds"].values.astype("datetime64[s]").ravel()
    # A user's start and end may have cut the period.
    start = max(start, np.datetime64(grid.attrs["time_coverage_start"].rstrip("Z")))
    end = min(end, np.datetime64(grid.attrs["time_coverage_end"].rstrip("Z")))
    days = np.array([start, end]).astype("datetime64[D]")
    in_days = " to ".join(dict.fromkeys(map(str, (days[0], days[1] - np.timedelta64(1, "D")))))
    parts = [in_days if (days == [start, end]).all() else _time_span(start.item(), end.item())]
    parts.append("mean" if options["rule"] == "mean" else f"composite by {options['rule']}")
    if node := labels.get("node") or options.get("node"):
        parts.append(f"{node} passes")
    if options.get("clear_sky"):
        parts.append(_CLEAR_SKY)
    parts.append(_CALIBRATIONS[options.get("calib_mode", "pathfinder")])
    return f"{warning}{platforms} AVHRR, {what}".strip(), _DOT.join(parts)


def _circumstances(made: Map) -> str:
    parts = [_time_span(*made.times)]
    if made.origin.get("node", "both") != "both":
        parts.append(f"{made.origin['node']} passes")
    if made.origin.get("clear_sky"):
        parts.append(_CLEAR_SKY)
    if made.channels or made.origin["dataset"].startswith("uncertainty"):
        parts.append(_CALIBRATIONS[made.origin["calibration"]])
    return _DOT.join(parts)
