"""The figures of ``report``. No text from a file goes into them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..calibration.telemetry.space_count import FITTED, NOISE_ASSUMED, PLAIN_MEAN, level_probabilities
from ..errors import import_extra

_COLOURS = {
    "1": "#0072b2",
    "2": "#009e73",
    "3a": "#cc79a7",
    "3": "#d55e00",
    "3b": "#d55e00",
    "4": "#332288",
    "5": "#999933",
}


def _new_figure(height: float, top: float = 0.4, **spacing: float) -> Any:
    """Sizes are in inches. The margins are fixed, since finding them takes longer than drawing."""
    figure = import_extra("matplotlib.figure", "plot").Figure(figsize=(11, height), dpi=90)
    figure.subplots_adjust(left=0.1, right=0.985, bottom=0.55 / height, top=1 - top / height, hspace=0.1, **spacing)
    return figure


def _finish(axes: Any, has_data: Any, **labels: str) -> None:
    axes.set(**labels)
    axes.grid(alpha=0.25)
    if not has_data:
        axes.text(0.5, 0.5, "not enough data", ha="center", transform=axes.transAxes)
    elif axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small", ncols=5)


def orbit_figures(health: xr.Dataset) -> dict[str, Any]:
    """Return the figures of one file, by name."""
    start = health["acq_time"].values[0]
    minutes = (health["acq_time"].values - start) / np.timedelta64(1, "m")
    thermal = [name for name in health["channel"].values if name in ("3", "3b", "4", "5")]

    def along_orbit(figure: Any, rows: int) -> list[Any]:
        panels = figure.subplots(rows, sharex=True, squeeze=False)[:, 0]
        for axes in panels:
            for span in zip(health["event_start"].values, health["event_end"].values, strict=True):
                axes.axvspan(
                    *((np.array(span) - start) / np.timedelta64(1, "m")), color="gold", alpha=0.25, linewidth=0
                )
        panels[-1].set_xlabel(
            "minutes from the first line" + " (yellow: solar contamination)" * bool(health.sizes["event"])
        )
        return panels

    figures = {"thermometers": _new_figure(3.4), "gain": _new_figure(0.8 + 2 * len(thermal))}
    [axes] = along_orbit(figures["thermometers"], 1)
    for number in health["prt"].values:
        axes.plot(minutes, health["prt_temperature"].sel(prt=number), linewidth=0.9, label=f"PRT {number}")
    axes.plot(minutes, health["ict_temperature"], "k", label="ICT")
    _finish(axes, health["ict_temperature"].count(), title="Temperature of the ICT, and of its four PRTs", ylabel="K")

    for axes, name in zip(along_orbit(figures["gain"], len(thermal)), thermal, strict=True):
        channel = health.sel(channel=name)
        axes.plot(minutes, -channel["gain_raw"], color=_COLOURS[name], linewidth=0.5, alpha=0.7, label="raw")
        axes.plot(minutes, -channel["gain"], "k", label="smoothed")
        axes.ticklabel_format(axis="y", useOffset=False)
        _finish(axes, channel["gain"].count(), ylabel=f"channel {name}")
    figures["gain"].suptitle("Size of the gain, mW m-2 sr-1 (cm-1)-1 for each count")

    figures["latitude"] = _new_figure(3.4)
    axes, correction_k = figures["latitude"].subplots(), health["ict_temperature_correction"]
    northbound = health["latitude"].shift(y=-1) > health["latitude"].shift(y=1)
    for label, part in (("northbound", northbound), ("southbound", ~northbound)):
        axes.plot(health["latitude"], correction_k.where(part), linewidth=0.7, label=label)
    title = "Delta T: the ICT's temperature by the smoothed gain, less that by the PRTs"
    _finish(axes, (correction_k + health["latitude"]).count(), title=title, xlabel="latitude", ylabel="K")

    figures["space"] = _histograms(health)
    figures["change"] = _new_figure(0.8 + 1.8 * len(thermal))
    for axes, name in zip(along_orbit(figures["change"], len(thermal)), thermal, strict=True):
        change_k = health["pathfinder_minus_delivered"].sel(channel=name)
        for scene_k in change_k["scene_k"].values:
            axes.plot(minutes, change_k.sel(scene_k=scene_k), linewidth=0.8, label=f"scene at {scene_k:g} K")
        _finish(axes, change_k.count(), ylabel=f"channel {name}, K")
    figures["change"].suptitle("Pathfinder minus delivered")
    return figures


def _histograms(health: xr.Dataset) -> Any:
    figure = _new_figure(3.2, top=0.8, wspace=0.08)
    for axes, name in zip(
        figure.subplots(1, health.sizes["channel"], sharey=True), health["channel"].values, strict=True
    ):
        channel = health.sel(channel=name)
        levels, population = channel["space_level"].values, channel["space_histogram"].values
        count, noise, method = (channel[f"space_{key}"].item() for key in ("count", "noise", "count_method"))
        title = f"channel {name}"
        if known := np.isfinite(count):
            title += f"\n{count:.2f}, " + (f"noise {noise:.2f}" if np.isfinite(noise) else "one level")
            title += " (assumed)" * (method == NOISE_ASSUMED)
        if method == PLAIN_MEAN:
            axes.text(0.5, 0.5, "too noisy\nfor a fit", ha="center", transform=axes.transAxes)
        elif known:
            axes.bar(levels, population / population.sum(), color=_COLOURS[name], alpha=0.6)
            axes.axvline(count, color="k", linewidth=0.8)
        axes.set_xticks(levels[1::4] if known and method != PLAIN_MEAN else [])
        if method in (FITTED, NOISE_ASSUMED):
            axes.plot(levels, level_probabilities(levels, count, noise), "k.")
        axes.set(yscale="log", ylim=(1e-5, 2))
        axes.minorticks_off()
        _finish(axes, known, xlabel="count")
        axes.set_title(title, fontsize="small")
    figure.suptitle("Space view: share of the samples on each level (bars) and the Gaussian fit (dots)")
    return figure


def trend_figure(series: xr.Dataset, trends: Mapping[str, xr.Dataset]) -> Any:
    """Return space count and noise against time, for one platform's files."""
    names = [name for name in series["channel"].values if series["space_count"].sel(channel=name).count()]
    figure, dates = _new_figure(0.8 + 1.7 * max(len(names), 1)), import_extra("matplotlib.dates", "plot")
    panels = figure.subplots(max(len(names), 1), 2, sharex=True, squeeze=False)
    for (counts, noises), name in zip(panels, names, strict=False):
        channel = series.sel(channel=name)
        counts.plot(series["time"], channel["space_count"], ".", color=_COLOURS[name])
        noise = channel["space_noise"].where(channel["space_count_method"] != NOISE_ASSUMED)
        noises.plot(series["time"], noise, ".", color=_COLOURS[name])
        if name in trends:
            counts.plot(trends[name]["time"], trends[name]["fit"], "k", linewidth=0.9)
        counts.ticklabel_format(axis="y", useOffset=False)
        counts.xaxis.set_major_locator(dates.AutoDateLocator(minticks=3, maxticks=7))
        counts.xaxis.set_major_formatter(dates.ConciseDateFormatter(counts.xaxis.get_major_locator()))
        _finish(counts, True, ylabel=f"channel {name}")
        _finish(noises, noise.count())
    panels[0, 0].set_title("Space count, with drift and steps")
    panels[0, 1].set_title("Noise, counts")
    return figure
