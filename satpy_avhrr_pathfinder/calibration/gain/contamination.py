"""Tell solar contamination of the ICT from a real change of gain, by its signature (Trishchenko and Li 2001).

Sunlight warms the ICT's surface faster than the PRTs follow. They then read low by their lag times their rate of
warming, and the gain seems to dip by the same number of kelvin in every channel. While the ICT cools again, it
overshoots. Channel 3b also sees the light itself, which only deepens its dip. A real change leaves the PRTs alone,
need not pass, and is in kelvin about three times as large in channels 4 and 5 as in 3b.

So the lag that the PRTs imply is taken out first. A dip that is left is filled in, if it has the signature.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from ...series import bridge, grow, runs
from .course import BIN_S, Fit, Series, Term, bin_times_s, departures_k, fit_course, fit_stiff, gain_terms, orbit_terms

#: The PRTs' rate of warming is taken in kelvin for each this many seconds, which is about their lag.
_USUAL_LAG_S = 90.0
#: In those units, the lag is likely to be the first, give or take as much, and is at most the second.
_LIKELY_LAG, _LONGEST_LAG = 0.7, 2.5
#: The likely swing of that rate around an orbit, its likely mean, and the most that it reaches in the shade.
_RATE_SWING_K, _MEAN_RATE_K, _FASTEST_RATE_K = 0.09, 0.02, 0.18
#: Within the first number of bins, only sunlight changes the rate by the second. NOAA-17's jumps by 0.13.
_ONSET_BINS, _ONSET_K = 11, 0.075
#: A departure from the course counts from this size, or so many times its noise. Its flanks reach down to a third.
_EVENT_K, _EVENT_SIGMAS = 0.06, 5.0
#: It has passed if the data end at under this share of its peak. One of so few bins is too quick for a real change.
_PASSED_SHARE, _BRIEF_BINS = 0.3, 24
#: Margins around an event, in bins.
_BINS_BEFORE, _BINS_AFTER = 2, 4
#: Time constants of the ICT's cooling, and the likely size of the overshoot with each, in depths of the dip.
_COOLING_S, _OVERSHOOT_SHARE = (200.0, 540.0), 0.4
#: The PRTs vouch for an overshoot of up to this share of the dip.
_LARGEST_OVERSHOOT_SHARE = 0.6
#: The lag that the PRTs imply is good to this share of itself, plus so much. Real ones miss the sharp onset.
_LAG_SHARE, _LAG_MISFIT_K = 0.1, 0.03
#: Channels 4 and 5 are off by up to 0.6 K in the paper's section 4, and are usually equal within 0.1 K.
_DEEPEST_LAG_K, _EQUAL_K, _EQUAL_SHARE = 1.2, 0.1, 0.25
#: A dip of this depth may have come before the data begin, and light of that depth may fill them.
_USUAL_DIP_K, _USUAL_LIGHT_K = 0.25, 0.6
#: Light warms the ICT faster by the first size, from a flank of the second. It may show in 3b so many bins earlier.
_WARMING_K, _WARMING_FLANK_K, _LIGHT_LEAD_BINS = 0.04, 0.005, 4
#: If light fills a pass, this share of its depth may be left in the shallowest bins.
_LIGHT_LEFT_SHARE = 0.25
#: A median of so many bins has a real change of gain in it, but no short dip.
_MEDIAN_BINS = 41


@dataclass(frozen=True)
class Warming:
    """By how much the PRTs warm faster than their course around the orbit, in kelvin for each ``_USUAL_LAG_S``."""

    excess_k: np.ndarray
    variance_k2: np.ndarray
    bins: np.ndarray  #: where they show sunlight


@dataclass(frozen=True)
class Contamination:
    """What sunlight does to the gain, on each bin."""

    lag_k: np.ndarray  #: by how much the PRTs read low
    lag_variance_k2: np.ndarray
    leeway_k: np.ndarray  #: how far the gain may be off when it is freed of that lag
    light_leeway_k: np.ndarray  #: how much lower still the light itself may put that of 3b
    overshoots: list[Term]
    bins: np.ndarray
    #: By how much 3b lies lower than channels 4 and 5 explain, where nothing shows whether that is sunlight.
    unexplained_k: np.ndarray
    ambiguous: np.ndarray  #: the bins of events that a real change may have made, or joined
    warmed: np.ndarray  #: the bins of an event from where the PRTs begin to show it

    def leeway_of(self, channel: str) -> np.ndarray:
        return self.leeway_k + (channel == "3b") * self.light_leeway_k

    def vouched_for_k(self, channel: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the greatest correction that the PRTs bear out.

        That is their lag, and light in 3b once it warms the ICT. An overshoot is smaller than the dip before it.
        """
        deepest_k = np.maximum(np.maximum.accumulate(self.lag_k), _USUAL_DIP_K)
        least_k = np.clip(-_around(-self.lag_k), -_LARGEST_OVERSHOOT_SHARE * deepest_k, 0)
        return least_k, np.where(self.warmed & (channel == "3b"), np.inf, np.maximum(_around(self.lag_k), 0))


@dataclass(frozen=True)
class _Rest:
    """How far a channel lies from its course, and the part of that which is beyond any error."""

    departure_k: np.ndarray
    sure_k: np.ndarray

    @property
    def depth_k(self) -> float:
        return float(np.max(self.sure_k * (self.departure_k < 0)))

    def within(self, event: slice) -> "_Rest":
        return _Rest(self.departure_k[event], self.sure_k[event])


@dataclass(frozen=True)
class _Verdict:
    """What an event is, beyond the lag that the PRTs imply."""

    light: bool  #: 3b sees light
    lag: bool  #: all channels see a further lag
    ambiguous: bool
    long_wave_k: float  #: the largest departure of channels 4 and 5


def find_warming(ict: Series) -> Warming:
    """Return where the PRTs show sunlight: their rate changes abruptly, or leaves its course and comes back."""
    count = len(ict.known)
    nothing = np.zeros(count)
    if count < 3:
        return Warming(nothing, nothing, nothing > 0)
    time_s = bin_times_s(count)
    time_s[[0, -1]] += [BIN_S / 8, -BIN_S / 8]  # the PRTs' running mean is one-sided at the ends
    rate_k = np.gradient(ict.values_k, time_s) * _USUAL_LAG_S
    rate = Series(np.where(ict.known, rate_k, np.nan), ict.noise_k2 * (_USUAL_LAG_S / BIN_S) ** 2 / 2)
    if not rate.known.any():
        return Warming(nothing, nothing, nothing > 0)
    terms = orbit_terms(count, _RATE_SWING_K, _MEAN_RATE_K)
    rate_k = bridge(time_s, rate.values_k)
    change_k = ndimage.morphological_gradient(_steadied(rate_k), _ONSET_BINS, mode="nearest")
    sure = change_k > np.maximum(_ONSET_K, 1.5 * _EVENT_SIGMAS * rate.noise_k)
    if count < _MEDIAN_BINS:  # too short to show a course
        sure |= np.abs(_steadied(rate_k)) > _FASTEST_RATE_K
    departure_k = np.abs(_steadied(np.nan_to_num(departures_k(rate, terms, dips_only=False))))
    passing, lasting = _standing_out(departure_k, rate)
    bins = _with_margins(grow(sure | passing, lasting))
    if not bins.any():
        return Warming(nothing, nothing, bins)
    cooling = [term for event in _events(bins) for term in _overshoot(count, event, np.ptp(rate_k[event]))]
    usual = fit_stiff(rate, terms, np.where(bins, np.inf, 0), cooling)
    return Warming(np.where(bins, rate_k - usual.course_k, usual.disturbance_k), usual.variance_k2, bins)


def find_contamination(gain: Mapping[str, Series], warming: Warming, at_steps_k: np.ndarray) -> Contamination:
    """Return what has the signature of sunlight. All else is left to be followed as real.

    ``at_steps_k`` is the light that may hide behind steps which have been taken out of the gain.
    """
    count = len(warming.bins)
    long_wave = _mean([series for channel, series in gain.items() if channel != "3b"])
    lag_k, lag_variance_k2 = _lag(long_wave, warming)
    gain = {channel: series.plus(lag_k) for channel, series in gain.items()}
    long_wave_k = None
    if long_wave is not None:
        long_wave_k = bridge(bin_times_s(count), long_wave.values_k + lag_k)
        long_wave_k = ndimage.median_filter(long_wave_k, _MEDIAN_BINS, mode="nearest")
    terms = {channel: gain_terms(channel, count, long_wave_k) for channel in gain}
    depth_k, dips, passing = _dips_of_3b(gain, terms, warming.bins)
    suspect = warming.bins | dips

    @cache
    def rest(channel: str, by_prts: bool) -> _Rest:
        if channel == "3b":
            return _rest(gain[channel], terms[channel], dips, depth_k, fit_course)
        # Without the PRTs' word, only an instrument that is otherwise steady can show sunlight.
        return _rest(gain[channel], terms[channel], suspect, depth_k, fit_course if by_prts else fit_stiff)

    lag_around_k = _around(np.abs(lag_k)) * warming.bins
    common_leeway_k, light_leeway_k = _LAG_SHARE * lag_around_k + _LAG_MISFIT_K * warming.bins, np.zeros(count)
    overshoots = [
        term for event in _events(warming.bins) for term in _overshoot(count, event, lag_around_k[event].max() / 2)
    ]
    bins, unexplained_k, ambiguous = lag_around_k > _EVENT_K / 2, depth_k.copy(), np.zeros(count, dtype=bool)
    for event in _events(suspect):
        by_prts = bool(warming.bins[event].any())
        measured = [channel for channel in gain if gain[channel].known[event].any()]
        rests = {channel: rest(channel, by_prts).within(event) for channel in measured}
        verdict = _judge(rests, by_prts, bool(passing[event].any()), lag_around_k[event].max())
        # An instrument that settles warms and gains as in the tail of an event. Only the onset or 3b tells them apart.
        ambiguous[event] = verdict.ambiguous or (event.start == 0 and "3b" not in rests)
        if verdict.light:
            light_leeway_k[event] = _leeway_k(np.maximum(-rests["3b"].departure_k, depth_k[event])) * dips[event]
            bins[event] |= dips[event]
            unexplained_k[event] *= ~dips[event]
        elif verdict.long_wave_k > depth_k[event].max():
            unexplained_k[event] = 0
        if verdict.lag:
            common_k = np.min([item.sure_k for channel, item in rests.items() if channel != "3b"], axis=0)
            common_leeway_k[event] += _leeway_k(common_k)
            overshoots += _overshoot(count, event, common_k.max())
            bins[event] |= common_k.max() > _EVENT_K / 2
    if light_leeway_k.any() and light_leeway_k[gain["3b"].known].all():  # the shallowest bins must stand for clean ones
        light_leeway_k, unexplained_k = 3 * depth_k, np.full(count, _LIGHT_LEFT_SHARE * depth_k.max())
    if warming.excess_k.min() > _PASSED_SHARE * warming.excess_k.max():  # no bin is free of light
        unexplained_k = np.maximum(unexplained_k, _USUAL_LIGHT_K)
    return Contamination(
        lag_k=lag_k,
        lag_variance_k2=lag_variance_k2,
        leeway_k=common_leeway_k,
        light_leeway_k=light_leeway_k,
        overshoots=overshoots,
        bins=bins,
        unexplained_k=np.maximum(unexplained_k, at_steps_k),
        ambiguous=ambiguous,
        warmed=_since_warming(warming, bins),
    )


def _since_warming(warming: Warming, sunlit: np.ndarray) -> np.ndarray:
    """Return the bins of each event from where the ICT begins to warm, or a little before."""
    warmed = grow(warming.excess_k > _WARMING_K, warming.excess_k > _WARMING_FLANK_K)
    warmed = ndimage.binary_dilation(warmed, iterations=_LIGHT_LEAD_BINS)
    for event in _events(sunlit | warmed):
        warmed[event] = np.maximum.accumulate(warmed[event])
    return warmed


def _lag(long_wave: Series | None, warming: Warming) -> tuple[np.ndarray, np.ndarray]:
    """Return the lag and its variance. Channels 4 and 5 show how many seconds of the PRTs' warming it amounts to."""
    factor, variance = 0.0, 0.0
    if long_wave is not None and warming.bins.any():
        likely = long_wave.plus(_LIKELY_LAG * warming.excess_k)
        fit = fit_course(likely, gain_terms("4", len(warming.bins)), 0.0, [Term(-warming.excess_k, _LIKELY_LAG)])
        factor, variance = np.clip(_LIKELY_LAG + fit.factors[0], 0, _LONGEST_LAG), fit.factor_variances[0]
    lag_k = factor * warming.excess_k
    near = _around(warming.bins | (np.abs(lag_k) > _EVENT_K / 3))
    return lag_k, variance * warming.excess_k**2 + near * factor**2 * warming.variance_k2


def _dips_of_3b(
    gain: Mapping[str, Series], terms: Mapping[str, list[Term]], by_prts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the depth of 3b's dips, the bins of those that may be light, and the bins of those that pass.

    One that lasts until the data end may be light if it is brief, or if the PRTs show it.
    """
    if "3b" not in gain:
        return 0.0 * by_prts, np.zeros_like(by_prts), np.zeros_like(by_prts)
    depth_k = -np.nan_to_num(departures_k(gain["3b"], terms["3b"], dips_only=True))
    passing, lasting = _standing_out(depth_k, gain["3b"])
    dips = passing.copy()
    for event in _events(lasting):
        dips[event] = by_prts[event].any() or event.stop - event.start <= _BRIEF_BINS
    return depth_k * (dips | lasting), _with_margins(dips), passing


def _rest(
    series: Series, terms: list[Term], left_out: np.ndarray, depth_of_3b_k: np.ndarray, fitter: Callable[..., Fit]
) -> _Rest:
    """Compare a channel with its course outside the suspect bins. Where there is none, the shallowest bins lead."""
    cooling = [term for event in _events(left_out) for term in _overshoot(len(left_out), event, 3 * _EVENT_K)]
    fit = fitter(series, terms, left_out * (1 + 10 * depth_of_3b_k), cooling)
    departure_k = series.values_k - fit.course_k
    sure_k = np.abs(departure_k) - np.sqrt(fit.variance_k2) - 2 * series.noise_k
    return _Rest(np.nan_to_num(departure_k), np.fmax(sure_k, 0))


def _judge(rests: Mapping[str, _Rest], by_prts: bool, passes: bool, lag_k: float) -> _Verdict:
    """Hold an event against the signature of sunlight."""
    of_3b, long_wave = rests.get("3b"), [rest for channel, rest in rests.items() if channel != "3b"]
    long_wave_k = max((rest.sure_k.max() for rest in long_wave), default=0.0)
    like_lag = _is_lag(long_wave, of_3b, lag_k)
    light = of_3b is not None and (by_prts or (of_3b.depth_k > _EVENT_K and (like_lag or long_wave_k < _EVENT_K)))
    ambiguous = (long_wave_k > _EQUAL_K and not like_lag) or not (by_prts or passes)
    return _Verdict(light, like_lag and (by_prts or light), ambiguous, long_wave_k)


def _is_lag(long_wave: list[_Rest], of_3b: _Rest | None, lag_k: float) -> bool:
    """Return whether channels 4 and 5 depart equally, nowhere further than 3b, and no further than a lag can.

    If the PRTs have explained a lag of this size, only a misfit can be left. Otherwise it must be a dip.
    """
    if not long_wave:
        return False
    first, last = long_wave[0], long_wave[-1]
    size_k = np.abs(first.departure_k).max()
    if lag_k > 2 * _EVENT_K:
        possible = first.sure_k.max() < _EQUAL_K + _EQUAL_SHARE * lag_k
    else:
        possible = size_k / 2 < -first.departure_k.min() < _DEEPEST_LAG_K
    unequal_k = np.abs(first.departure_k - last.departure_k).max()
    beyond_3b_k = 0 if of_3b is None else np.max((of_3b.departure_k != 0) * (of_3b.departure_k - first.departure_k))
    return bool(possible and max(unequal_k, beyond_3b_k) < _EQUAL_K + _EQUAL_SHARE * size_k)


def _standing_out(size_k: np.ndarray, series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Return the departures down to their flanks: those that pass, and those that last until the data end."""
    limit_k = np.maximum(_EVENT_K, _EVENT_SIGMAS * series.noise_k)
    found = grow(size_k > limit_k, size_k > limit_k / 3)
    at_an_end = ndimage.binary_dilation(~series.known, border_value=True)
    passing = found.copy()
    for event in _events(found):
        passing[event] = (size_k * at_an_end)[event].max() < _PASSED_SHARE * size_k[event].max()
    return passing, found & ~passing


def _overshoot(bin_count: int, event: slice, depth_k: float) -> list[Term]:
    """Return the decays after an event, which are too slow to stand out and would pass for the orbit's course."""
    since_s = bin_times_s(bin_count) - event.stop * BIN_S
    decays = [np.where(since_s > 0, np.exp(-np.abs(since_s) / cooling_s), 0) for cooling_s in _COOLING_S]
    return [Term(decay, _OVERSHOOT_SHARE * depth_k) for decay in decays]


def _leeway_k(size_k: np.ndarray) -> np.ndarray:
    """Return a leeway under which a dip of this size hardly pulls the fit, unless nothing else holds it."""
    return 3 * _around(size_k) + size_k.max() / 2


def _mean(channels: list[Series]) -> Series | None:
    if not channels:
        return None
    mean = Series(*np.mean([(series.values_k, series.noise_k2) for series in channels], axis=0))
    return mean if mean.known.any() else channels[0]


def _around(values: np.ndarray) -> np.ndarray:
    return ndimage.maximum_filter1d(values, _ONSET_BINS, mode="nearest")


def _steadied(values_k: np.ndarray) -> np.ndarray:
    return ndimage.convolve1d(values_k, [0.25, 0.5, 0.25], mode="nearest")


def _with_margins(bins: np.ndarray) -> np.ndarray:
    return ndimage.binary_dilation(bins, np.arange(-_BINS_AFTER, _BINS_AFTER + 1) >= -_BINS_BEFORE)


def _events(bins: np.ndarray) -> list[slice]:
    return [slice(start, stop) for start, stop in runs(bins)]
