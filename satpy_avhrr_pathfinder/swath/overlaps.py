"""Find which files follow each other, which of their scans are the same, and what makes one copy the worse."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..flags import UNCALIBRATED, Flag, has
from ..level1b.file import Level1bFile, read_records
from ..level1b.repair.times import MAX_CLOCK_STEP_MS
from ..level1b.repeats import Fault, fault_where, flagged_faults, near
from ..notes import CLOCK, DISAGREEMENTS, Code, Note, with_code
from ..platforms import SLOTS, THERMAL_CHANNELS
from ..series import cache_sized, finite_median, nearest_index
from ..sphere import EARTH_RADIUS_KM, angle_between, to_vectors

#: The gain filter spans a gap of its own length. Files that lie further apart have nothing to tell each other.
LONGEST_GAP_MS = 900_000
#: The subject of the notes on files that overlap.
OVERLAP = "overlap"
#: Two navigations of one scan lie closer than this, even if one of them has the largest error of the clock.
_SAME_PLACE_KM = 100
#: The median of an eighth of a scan differs by less between neighbouring lines, and by more between other scenes.
_SAME_SCENE_COUNTS, _PARTS = 8, 8
_SAMPLED_LINES = 9
#: Noise alone changes more than this share of the counts from one scan to the next, even of a uniform scene.
_OTHER_SCAN_SHARE = 0.15
#: Noise on top of a scan adds about three times its size to the second differences, and another draw of it nothing.
_ADDED_ROUGHNESS = 1.0
#: Two files' coefficients for one scan agree within this share of the radiance, which is 0.3 K in channel 4.
_SAME_RADIANCE, _MIDDLE_COUNT = 0.005, 500


@dataclass(eq=False)
class Member:
    """A file as part of a run, which is a series of files that follow or repeat each other."""

    file: Level1bFile
    time_ms: np.ndarray  #: corrected for the clock's error, since producers differ in whether they did that
    run: int = 0
    first_scan: int = 0
    notes: list[Note] = field(default_factory=list)

    @property
    def scan(self) -> np.ndarray:
        """The number of each line's scan in the run, which is the same in every file that holds that scan."""
        return self.first_scan + self.file.lines.number - self.file.lines.number[0]

    @cached_property
    def faults(self) -> np.ndarray:
        """Each line's ``Fault``, but for what calibration and geolocation will find."""
        file, lines = self.file, self.file.lines
        held = np.sum([lines.switched_on(name) & ~lines.without_signal(name) for name in file.channels], axis=0)
        faults = flagged_faults(lines.flags) | fault_where(len(file.platform.channels) - held, Fault.LACKS_CHANNEL)
        return faults | int(Fault.REDUCED) if file.layout.bits == 8 or not file.layout.format.holds_views else faults

    @property
    def usable(self) -> np.ndarray:
        return ~has(self.file.lines.flags, UNCALIBRATED)


@dataclass(frozen=True)
class _Twins:
    """The usable lines of two files that have the same place in the series of scans."""

    members: tuple[Member, Member]
    lines: tuple[np.ndarray, np.ndarray]

    def __iter__(self) -> Iterator[tuple[Member, np.ndarray]]:
        return zip(self.members, self.lines, strict=True)

    def __len__(self) -> int:
        return len(self.lines[0])

    def take(self, chosen: np.ndarray | slice) -> "_Twins":
        return _Twins(self.members, (self.lines[0][chosen], self.lines[1][chosen]))


def find_members(
    files: Sequence[Level1bFile], times_ms: Sequence[np.ndarray], flags_alone: Callable[[Level1bFile], np.ndarray]
) -> list[Member]:
    """Return each file's place among the others.

    Parameters
    ----------
    files
        Of one platform and resolution.
    times_ms
        The true times of their lines.
    flags_alone
        Returns the flags that a file gets when it is calibrated by itself.
    """
    members = [Member(file, np.maximum.accumulate(time)) for file, time in zip(files, times_ms, strict=True)]
    recent: list[Member] = []
    for count, member in enumerate(sorted(members, key=lambda item: (item.time_ms[0], -item.time_ms[-1]))):
        recent = [other for other in recent if other.time_ms[-1] + LONGEST_GAP_MS >= member.time_ms[0]]
        overlapping = [other for other in recent if _overlap_ms(other, member) > -500 * member.file.period_s]
        first_scans = {other: _first_scan_if_same(other, member) for other in overlapping}
        strangers = [other for other, first_scan in first_scans.items() if first_scan is None]
        # It follows the file that reaches furthest, in a run that it does not contradict.
        allowed = [other for other in recent if all(other.run != stranger.run for stranger in strangers)]
        if before := max(allowed, key=lambda other: other.time_ms[-1], default=None):
            first_scan = first_scans.get(before)
            member.run = before.run
            member.first_scan = _first_scan_by_time(before, member) if first_scan is None else first_scan
        else:
            member.run = count
        for other in overlapping:
            if other in strangers:
                _note_clash(other, member)
            elif other.run == member.run:
                _compare_copies(_twins(other, member, member.first_scan), flags_alone)
        recent.append(member)
    return members


def _overlap_ms(earlier: Member, later: Member) -> int:
    return int(min(earlier.time_ms[-1], later.time_ms[-1]) - later.time_ms[0])


def _twins(earlier: Member, later: Member, first_scan: int) -> _Twins:
    later_scan = later.scan - later.first_scan + first_scan
    _, first, second = np.intersect1d(earlier.scan, later_scan, assume_unique=True, return_indices=True)
    return _Twins((earlier, later), (first, second)).take(earlier.usable[first] & later.usable[second])


def _first_scan_by_time(earlier: Member, later: Member) -> int:
    """Count on from the nearest lines, so that a step of the clock does not add up."""
    lines = np.arange(max(np.searchsorted(later.time_ms, earlier.time_ms[-1], side="right"), 1))
    nearest = nearest_index(earlier.time_ms, later.time_ms[lines])
    scans_between = (later.time_ms[lines] - earlier.time_ms[nearest]) / (1000 * later.file.period_s)
    return round(np.median(earlier.scan[nearest] + scans_between - (later.scan[lines] - later.first_scan)))


def _first_scan_by_telemetry(twins: _Twins, by_time: int) -> int | None:
    """The noise in a scan's view of the ICT is its fingerprint. It also aligns copies whose clocks differ."""
    later = twins.members[1]
    reach = round(MAX_CLOCK_STEP_MS / 1000 / later.file.period_s)
    prints, scans = [], []
    for member, lines in twins:
        rows = np.arange(max(lines[0] - reach, 0), min(lines[-1] + reach + 1, len(member.time_ms)))
        words = np.hstack([member.file.lines.ict_view(SLOTS[channel])[rows] for channel in THERMAL_CHANNELS])
        found, first, counts = np.unique(words.view(f"V{words[0].nbytes}")[:, 0], True, return_counts=True)
        prints.append(found[counts == 1])
        scans.append(member.scan[rows[first[counts == 1]]])
    _, first, second = np.intersect1d(prints[0], prints[1], assume_unique=True, return_indices=True)
    first_scans, counts = np.unique(scans[0][first] - (scans[1][second] - later.first_scan), return_counts=True)
    agreed = first_scans[(np.abs(first_scans - by_time) <= reach) & (2 * counts > len(twins))]
    return int(agreed[0]) if agreed.size else None


def _first_scan_if_same(earlier: Member, later: Member) -> int | None:
    """Return the number of the later file's first scan, or None if the files hold other scans for the same times.

    Equal telemetry is proof. Without it, the times count unless the positions or the pixels speak against them.
    """
    by_time = _first_scan_by_time(earlier, later)
    twins = _twins(earlier, later, by_time)
    if not len(twins):
        return by_time
    if (by_telemetry := _first_scan_by_telemetry(twins, by_time)) is not None:
        return by_telemetry
    sample = twins.take(slice(None, None, -(-len(twins) // _SAMPLED_LINES)))
    if _clock_was_set_back(twins, sample):
        text = f"the clock was set back after {_name(earlier)}, so the first lines repeat that file's last times"
        later.notes.append(Note(CLOCK, Code.INFO, text))
        return int(earlier.scan[-1]) + 1
    return None if _distance_km(twins) > _SAME_PLACE_KM or _scene_difference(sample) > _SAME_SCENE_COUNTS else by_time


def _clock_was_set_back(twins: _Twins, sample: _Twins) -> bool:
    """Return whether the few seconds that two files share at their ends hold other scans in each.

    It is asked only if their views of the ICT differ. Two copies of a scan would still agree in most of their pixels.
    """
    earlier, later = twins.members
    if _overlap_ms(earlier, later) > MAX_CLOCK_STEP_MS or later.time_ms[-1] <= earlier.time_ms[-1]:
        return False
    first, second = _counts(sample)
    is_known = np.isfinite(first + second)
    return bool(is_known.any() and np.mean((first != second)[is_known]) > _OTHER_SCAN_SHARE)


def _distance_km(twins: _Twins) -> float:
    """Return how far apart the middles of the lines lie, in the median; NaN if they have no positions."""
    middles = []
    for member, lines in twins:
        longitude_deg, latitude_deg = member.file.lines.middle_deg
        located = ~has(member.file.lines.flags, Flag.NO_LOCATION)
        middles.append(to_vectors(np.where(located, longitude_deg, np.nan)[lines], latitude_deg[lines]))
    return EARTH_RADIUS_KM * finite_median(angle_between(*middles))


def _scene_difference(twins: _Twins) -> float:
    """Return by how many counts the scenes differ, in the median channel; NaN if they have none in common."""
    first, second = _counts(twins)
    width = first.shape[-1] // _PARTS * _PARTS
    parts = (first - second)[..., :width].reshape(len(first), len(twins) * _PARTS, width // _PARTS)
    return finite_median(np.array([finite_median(np.abs(np.median(slot, axis=1))) for slot in parts]))


def _records(twins: _Twins) -> list[np.ndarray]:
    return [read_records(item.file.source, item.file.layout, item.file.lines.record[lines]) for item, lines in twins]


def _counts(twins: _Twins) -> list[np.ndarray]:
    """Return each file's (slot, line, pixel) of the slots that both have, in the coarser of their word sizes."""
    layouts = [member.file.layout for member in twins.members]
    slots = sorted(set(layouts[0].slots) & set(layouts[1].slots))
    counts = []
    for layout, records in zip(layouts, _records(twins), strict=True):
        values = np.array([layout.counts(records, slot) for slot in slots], dtype=np.float32)
        counts.append(values.reshape(len(slots), len(twins), layout.width))
    return [np.floor(item / 4) * 4 for item in counts] if any(layout.bits == 8 for layout in layouts) else counts


def _note_clash(earlier: Member, later: Member) -> None:
    """The note goes to the file whose times are the likelier to be wrong."""
    suspect, other = sorted([later, earlier], key=lambda item: -len(with_code(item.file.notes, *DISAGREEMENTS)))
    seconds = max(_overlap_ms(earlier, later), 0) / 1000 + later.file.period_s
    text = (
        f"for {seconds:.0f} s it has the times of {_name(other)} but other scans, so one of the two is misdated; "
        "both are kept, one after the other"
    )
    suspect.notes.append(Note(OVERLAP, Code.DAMAGE, text, seconds))


def _name(member: Member) -> str:
    name = member.file.source.name
    return name if os.path.basename(name) == "image.l1b" else os.path.basename(name)


def _compare_copies(twins: _Twins, flags_alone: Callable[[Level1bFile], np.ndarray]) -> None:
    """Add the faults that show only beside another copy."""
    if not len(twins):
        return
    telemetry = _worse_telemetry(twins, flags_alone)
    for (member, lines), spoilt, faults in zip(twins, _spoilt_pixels(twins), telemetry, strict=True):
        faults |= fault_where(spoilt, Fault.SPOILT_PIXELS) | fault_where(near(spoilt), Fault.NEAR_BIT_ERRORS)
        member.faults[lines] |= faults
    channels = [set(member.file.channels) for member in twins.members]
    if channels[0] - channels[1] and channels[1] - channels[0]:
        for member, other in (twins.members, twins.members[::-1]):
            text = (
                f"{_name(other)} holds {len(twins)} of its scans with other channels, which are left out wherever "
                "this file is used: make a Scene for each"
            )
            member.notes.append(Note(OVERLAP, Code.DAMAGE, text, len(twins)))


def _spoilt_pixels(twins: _Twins) -> np.ndarray:
    """Return (file, line): where a copy has lost more pixels than the other, or has noise that the other lacks."""
    spoilt = np.zeros((2, len(twins)), dtype=bool)
    layouts = [member.file.layout for member in twins.members]
    video = slice(layouts[0].video_offset, layouts[0].video_offset + layouts[0].video_bytes)
    for batch in cache_sized(len(twins), layouts[0].width):
        rows = np.arange(len(twins))[batch]
        if len({(item.video_offset, item.bits, item.slots, item.byte_order) for item in layouts}) == 1:
            first, second = _records(twins.take(rows))
            rows = rows[(first[:, video] != second[:, video]).any(axis=1)]
        first, second = _counts(twins.take(rows))
        more_lost = np.isnan(first).sum(axis=(0, 2)) - np.isnan(second).sum(axis=(0, 2))
        roughness = np.abs(np.diff(first, 2)) - np.abs(np.diff(second, 2))
        rougher, difference = (np.nansum(item, axis=(0, 2)) for item in (roughness, np.abs(first - second)))
        worse = np.where(more_lost != 0, more_lost, rougher * (np.abs(rougher) > _ADDED_ROUGHNESS * difference))
        spoilt[:, rows] = worse > 0, worse < 0
    return spoilt


def _worse_telemetry(twins: _Twins, flags_alone: Callable[[Level1bFile], np.ndarray]) -> np.ndarray:
    """Return (file, line): the faults of telemetry and coefficients. Copies that differ are each calibrated alone."""
    words = [member.file.lines.calibration_words[lines] for member, lines in twins]
    radiances = [member.file.lines.thermal[lines] @ _MIDDLE_COUNT ** np.arange(3) for member, lines in twins]
    faults = np.zeros((2, len(twins)), dtype=np.int32)
    if np.array_equal(*words) and np.allclose(radiances[0], radiances[1], rtol=_SAME_RADIANCE):
        return faults
    scatters = [_scatter(member, lines) for member, lines in twins]
    for index, (member, lines) in enumerate(twins):
        alone = flagged_faults(flags_alone(member.file))[lines]
        noisy = scatters[index] > 2 * scatters[1 - index] + 1
        # The PRTs take five lines, so their readings must come from one file for a while.
        faults[index] = fault_where(near(noisy | (alone & Fault.BAD_TELEMETRY != 0)), Fault.BAD_TELEMETRY)
        faults[index] |= alone & Fault.BAD_COEFFICIENTS
    return faults


def _scatter(member: Member, lines: np.ndarray) -> np.ndarray:
    """Return the mean standard deviation of the samples in each line's thermal views, in counts."""
    table = member.file.lines
    views = [view(SLOTS[channel])[lines] for view in (table.ict_view, table.space_view) for channel in THERMAL_CHANNELS]
    return np.std(views, axis=2).mean(axis=0)
