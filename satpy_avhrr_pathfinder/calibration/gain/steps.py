"""Real steps of the gain. They are taken out before the smoothing, and put back after it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...series import finite_median, running_median
from ..telemetry.steps import Step, find_steps, sum_of_steps
from .course import BIN_S, bin_times_s

#: A step from one line to the next counts from the first size, and one that takes up to a minute from the second.
_ABRUPT_K, _GRADUAL_K, _GRADUAL_S = 0.1, 0.25, 60.0
#: Across a gap, the orbit alone may change the gain at this rate. Across a longer one, anything may have happened.
_ORBITAL_K_S, _LONGEST_GAP_S = 0.03 / 60, 1000.0
#: The level beside a step is the median of so many lines.
_LEVEL_LINES = 15
#: Sunlight moves 3b at least this share as far as channels 4 and 5.
_SUNLIT_SHARE = 0.8
#: It ends within this time, and 3b then comes back to within this share of the jump.
_LONGEST_LIGHT_S, _BACK_SHARE = 2700.0, 0.3
#: A step is one of 3b alone if the other channels have under this share of it.
_ALONE_SHARE = 0.15


def real_steps(elapsed_s: np.ndarray, gain_k: Mapping[str, np.ndarray], prts_warm: np.ndarray) -> dict[str, list[Step]]:
    """Return each step, with its size in every channel. ``prts_warm`` is true on the bins of sunlight."""
    steps: dict[str, list[Step]] = {channel: [] for channel in gain_k}
    level_k = dict(gain_k)
    for seen_in in sorted(gain_k, reverse=True):
        light_until_s = 0.0
        for step in steps_of_gain(elapsed_s, level_k[seen_in]):
            by_prts = prts_warm[int(step.middle_s // BIN_S)]
            if step.gradual and (by_prts or seen_in == "3b"):  # sunlight makes such changes too
                continue
            levels_k = {channel: _levels_k(elapsed_s, values, step) for channel, values in level_k.items()}
            in_light = by_prts or (step.size > 0 and step.middle_s < light_until_s)
            if "3b" in level_k and _is_light(elapsed_s, level_k["3b"], step, levels_k, in_light):
                light_until_s = step.middle_s + _LONGEST_LIGHT_S * (step.size < 0)
                continue
            for channel, (before_k, after_k) in levels_k.items():
                if np.isfinite(after_k - before_k):
                    steps[channel].append(replace(step, size=after_k - before_k))
                    level_k[channel] = level_k[channel] - sum_of_steps(elapsed_s, steps[channel][-1:])
    return steps


def light_at_steps_k(steps: Mapping[str, list[Step]], bin_count: int) -> np.ndarray:
    """Return by how much 3b may lie too low on each bin, if a step of 3b alone was the edge of light after all."""
    time_s, light_k = bin_times_s(bin_count), np.zeros(bin_count)
    for step in steps.get("3b", []):
        others = [other for channel in steps if channel != "3b" for other in steps[channel]]
        if all(abs(other.size) < _ALONE_SHARE * abs(step.size) for other in others if other.start_s == step.start_s):
            into_dip_s = np.sign(step.size) * (step.middle_s - time_s)
            light_k += abs(step.size) * ((into_dip_s > -BIN_S) & (into_dip_s < _LONGEST_LIGHT_S))
    return light_k


def steps_of_gain(seconds: np.ndarray, gain_k: np.ndarray) -> list[Step]:
    """Return the abrupt steps and those that take up to a minute, as far as the orbit does not explain them."""
    abrupt = find_steps(seconds, gain_k, _ABRUPT_K)
    spacings_s = np.diff(seconds[np.isfinite(gain_k)])
    gradual_lines = round(_GRADUAL_S / np.median(spacings_s)) if spacings_s.size else 0
    gradual = find_steps(seconds, gain_k - sum_of_steps(seconds, abrupt), _GRADUAL_K, gradual_lines)
    return [
        step
        for step in abrupt + gradual
        if abs(step.size) > _ABRUPT_K + _ORBITAL_K_S * step.duration_s and step.duration_s < _LONGEST_GAP_S
    ]


def _levels_k(elapsed_s: np.ndarray, gain_k: np.ndarray, step: Step) -> tuple[float, float]:
    """Return the levels before and after a step, or NaN if the channel was not measured there."""
    last, first = np.searchsorted(elapsed_s, [step.start_s, step.end_s])
    before_k, after_k = gain_k[max(last + 1 - _LEVEL_LINES, 0) : last + 1], gain_k[first : first + _LEVEL_LINES]
    return finite_median(before_k), finite_median(after_k)


def _is_light(
    elapsed_s: np.ndarray,
    of_3b_k: np.ndarray,
    step: Step,
    levels_k: Mapping[str, tuple[float, float]],
    in_light: bool,
) -> bool:
    """Return whether a step may be the edge of a dip: it is largest in 3b, and it is undone or lies in light."""
    jump_k = levels_k["3b"][1] - levels_k["3b"][0]
    if np.isnan(jump_k) or any(
        _SUNLIT_SHARE * abs(after - before) > abs(jump_k) for before, after in levels_k.values()
    ):
        return False
    into_dip_s = np.sign(jump_k) * (step.middle_s - elapsed_s)
    dip_k = of_3b_k[(into_dip_s > step.duration_s) & (into_dip_s < _LONGEST_LIGHT_S) & np.isfinite(of_3b_k)]
    comes_back = running_median(dip_k, _LEVEL_LINES) > max(levels_k["3b"]) - _BACK_SHARE * abs(jump_k)
    return bool(in_light or comes_back.any())
