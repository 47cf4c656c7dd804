"""Real steps of the gain. They are taken out before the smoothing, and put back after it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...series import finite_median
from ..telemetry.steps import Step, find_steps, sum_of_steps
from .baseline import BIN_S

#: The least step from one line to the next.
_STEP_K = 0.1
#: Across a gap, the orbit alone may change the gain at this rate. A change across a longer gap is no step.
_ORBITAL_K_S, _LONGEST_GAP_S = 0.03 / 60, 1000.0
#: The level beside a step is the median of so many lines.
_LEVEL_LINES = 15


def real_steps(
    elapsed_s: np.ndarray, gain_k: Mapping[str, np.ndarray], sunlit: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the sum of each channel's steps on every line, and that of the steps which only 3b has.

    ``sunlit`` is true on the bins in which the PRTs show sunlight.
    """
    steps_k, only_3b_k = {channel: np.zeros(len(elapsed_s)) for channel in gain_k}, np.zeros(len(elapsed_s))
    for seen_in in sorted(gain_k, reverse=True):  # 3b comes last, when only its own steps are left
        for step in steps_of_gain(elapsed_s, gain_k[seen_in] - steps_k[seen_in]):
            only_3b = seen_in == "3b" and len(gain_k) > 1
            # Sunlight can change any channel across a gap, but only 3b from one line to the next.
            if sunlit[int(step.middle_s // BIN_S)] and (only_3b or step.duration_s > BIN_S):
                continue
            only_3b_k += only_3b * sum_of_steps(elapsed_s, [step])
            for channel, values_k in gain_k.items():
                size_k = _size_k(elapsed_s, values_k - steps_k[channel], step)
                steps_k[channel] += sum_of_steps(elapsed_s, [replace(step, size=size_k)])
    return steps_k, only_3b_k


def steps_of_gain(seconds: np.ndarray, gain_k: np.ndarray) -> list[Step]:
    """Return the steps from one line to the next that are larger than the orbit explains."""
    return [
        step
        for step in find_steps(seconds, gain_k, _STEP_K)
        if abs(step.size) > _STEP_K + _ORBITAL_K_S * step.duration_s and step.duration_s < _LONGEST_GAP_S
    ]


def _size_k(elapsed_s: np.ndarray, gain_k: np.ndarray, step: Step) -> float:
    """Return the size of a step in one channel, or zero if the channel was not measured on both sides."""
    last, first = np.searchsorted(elapsed_s, [step.start_s, step.end_s])
    before_k, after_k = gain_k[max(last + 1 - _LEVEL_LINES, 0) : last + 1], gain_k[first : first + _LEVEL_LINES]
    return float(np.nan_to_num(finite_median(after_k) - finite_median(before_k)))
