"""The gain of a file that stores no calibration views, recovered from the coefficients that its producer made of them.

The coefficients give space its radiance at the mean count of space, and the ICT its radiance at the mean count of the
ICT. So both means can be read from them, although single views can no longer be screened.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...notes import Code, Note
from ...series import bridge, finite_median, running_mean
from ..constants.instrument import Constants, Prt
from ..runs import Run
from .implied import Implied
from .onboard import UNSMOOTHED, ChannelGain, Onboard
from .prt import BLOCK_S, PLAUSIBLE_K, PrtTemperatures, Readings, prt_temperatures
from .views import View

#: One standard uncertainty that the recovery adds, in kelvin of the ICT. With NOAA's own coefficients of two real
#: NOAA-17 orbits, the result is about this far, rms, from that of their views.
RECOVERY_ERROR_K = 0.03
#: Half the step in which the slope is stored. In channel 3b that moves the count of space by up to 0.3.
_SLOPE_ROUNDING = 5e-7
#: The count of space is averaged over this time, as far as that rounding leaves it open.
_SPACE_WINDOW_S = 3600.0
#: Where NOAA holds the slope of 3b steady through sunlight, its line misses space by 1 to 3 counts, for up to 12
#: minutes on the real NOAA-17. A dip of the implied count is taken for that if it is so deep, and no longer.
_LEAST_DIP_COUNTS, _LONGEST_DIP_S = 0.75, 1200.0
#: Published sets of constants for one instrument differ by under a third in the quadratic term.
_CURVATURE_TOLERANCE = 0.5
#: A PRT reads about so many counts.
_USUAL_PRT_COUNT = np.array(230.0)


def recover_onboard(run: Run, implied: Mapping[str, Implied], constants: Constants, tabulated: Constants) -> Onboard:
    """Return the unsmoothed gain. ``constants`` are those to calibrate with, and ``tabulated`` lack any overrides."""
    counts, active = run.gather(lambda table: table.lines.prt_readings), run.active("4")
    readings = Readings(run.seconds, run.scan, run.seam, counts, active, run.tables[0].gac)
    prts = prt_temperatures(readings, constants.prts, [])
    producers_k = prt_temperatures(readings, producers_prts(run.tables[0].prts, tabulated), []).ict_k
    nowhere = np.zeros(len(run.scan), dtype=bool)
    # A real change of the zero level, or the Moon, would show in channel 4 too.
    held = _dips(run, implied["3b"].space_count()) & ~_dips(run, implied["4"].space_count())
    held |= run.gather(lambda table: table.lines.noaa_sunlit[:, 0])
    channels = {
        name: _gain(run, name, item, held if name == "3b" else nowhere, (prts, producers_k), constants)
        for name, item in implied.items()
    }
    return Onboard(prts, channels, nowhere, nowhere, UNSMOOTHED)


def producers_prts(stored: tuple[tuple[float, ...], ...], tabulated: Constants) -> tuple[Prt, ...]:
    """Return the PRTs' constants in a file's header, or the tabulated ones where those give no possible temperature."""
    own = [
        replace(prt, d0=d0, d1=d1, d2=d2, d3=d3, d4=d4)
        for prt, (d0, d1, d2, d3, d4, _) in zip(tabulated.prts, stored, strict=True)
    ]
    plausible = all(PLAUSIBLE_K[0] < prt.temperature_k(_USUAL_PRT_COUNT) < PLAUSIBLE_K[1] for prt in own)
    return tuple(own) if plausible else tabulated.prts


def _dips(run: Run, space_count: np.ndarray) -> np.ndarray:
    """Return the lines in and beside which the count of space lies below its level before and after."""
    known, width = np.isfinite(space_count), round(_LONGEST_DIP_S / run.period_s) | 1
    dips = np.zeros(len(known), dtype=bool)
    if known.any():
        nearby = running_mean(run.seconds, space_count, BLOCK_S)[known]
        level = ndimage.grey_closing(np.pad(nearby, width, mode="edge"), size=width)[width:-width]
        dips[known] = nearby < level - _LEAST_DIP_COUNTS
    return running_mean(run.seconds, dips, 2 * BLOCK_S) > 0


def _gain(
    run: Run,
    channel: str,
    implied: Implied,
    held: np.ndarray,
    ict: tuple[PrtTemperatures, np.ndarray],
    constants: Constants,
) -> ChannelGain:
    """Return the gain that our constants give the recovered views (Rao 1993, eq. A1).

    ``ict`` has the PRTs by our constants, and the ICT's temperature by the producer's. On the ``held`` lines the
    producer has replaced the slope, so that its coefficients pass through the ICT's view but not through that of space.
    """
    seconds, nowhere, nothing = run.seconds, np.zeros(len(run.scan), dtype=bool), np.full(len(run.scan), np.nan)
    prts, producers_k = ict
    of_line = implied.space_count()
    held = held & np.isfinite(of_line) & np.isfinite(of_line[~held]).any()
    measured = np.where(held, np.nan, of_line)
    nearby, rounding = running_mean(seconds, measured, BLOCK_S), _SLOPE_ROUNDING * of_line / -implied.values[:, 1]
    level = np.clip(running_mean(seconds, measured, _SPACE_WINDOW_S), nearby - rounding, nearby + rounding)
    space_count = np.where(held, bridge(seconds, np.where(held, np.nan, level)), level)
    # The rounding of the slope moves both of a line's implied counts nearly alike, and so cancels in their difference.
    span_counts = np.where(held, space_count, of_line) - implied.ict_count(producers_k)
    span = constants.bands[channel].radiance(prts.ict_k) - constants.nonlinearity[channel].space_radiance
    gain = _without_block_edges(seconds, -span / span_counts, implied.values)
    ict_count = space_count + span / gain
    return ChannelGain(
        space=View(space_count, nowhere, space_count, nowhere),
        ict=View(ict_count, nowhere, ict_count, nowhere),
        shifted=nowhere,
        space_count=space_count,
        ict_count=ict_count,
        raw=gain,
        gain=gain,
        correction_k=gain * 0,
        error_k=nothing,
        notes=prts.notes,
    )


def _without_block_edges(seconds: np.ndarray, gain: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Return the gain with a slope within each block of lines that share their coefficients.

    A producer's block means turn a smooth change into stairs, which the smoothing would keep as real steps. The slopes
    are limited as in van Leer's monotonised central scheme, so that a lone step between steady levels stays a step.
    """
    known = np.flatnonzero(np.isfinite(gain))
    block = np.cumsum(np.insert((np.diff(coefficients[known], axis=0) != 0).any(axis=1), 0, False))
    if not known.size or block[-1] < 2:
        return gain
    centre_s, mean = (np.bincount(block, values[known]) / np.bincount(block) for values in (seconds, gain))
    between = np.diff(mean) / np.diff(centre_s)
    before, after = np.pad(between, (1, 0)), np.pad(between, (0, 1))
    size = np.minimum(2 * np.minimum(np.abs(before), np.abs(after)), np.abs(before + after) / 2)
    slope = np.where(before * after > 0, np.sign(before) * size, 0)
    result = gain.copy()
    result[known] += slope[block] * (seconds[known] - centre_s[block])
    return result


def check_curvature(label: str, implied: Implied) -> Note:
    """Compare the nonlinearity in a channel's coefficients with the tabulated one. The recovery assumes it."""
    subject, curve, (a0, a1, a2) = f"nonlinearity of channel {label}", implied.curve, implied.values.T
    own, tabulated = finite_median(a2 * curve.a**2 / (a1**2 - 4 * a2 * (a0 - curve.c))), float(np.median(curve.b))
    if np.isnan(own):
        return Note(subject, Code.SKIPPED, "no line has usable coefficients")
    text = f"the file's coefficients have a quadratic term of {own:.3g}, and the table has {tabulated:.3g}"
    if abs(own - tabulated) <= _CURVATURE_TOLERANCE * tabulated:
        return Note(subject, Code.PASSED, text)
    return Note(subject, Code.FAILED, f"{text}, so its gain cannot be recovered")
