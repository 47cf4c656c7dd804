"""The layout of an EPS product's scan records, their pixels, and the checks that opening one needs."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ....errors import Level1bError
from ....flags import Flag, flag_where
from ....notes import Code, Note
from ....platforms import SLOTS, SOLAR_CHANNELS, THERMAL_CHANNELS
from ....series import finite_median
from ....sphere import angle_between, to_vectors
from ...foreign import FROM_AN_ARCHIVE, WANTED
from ...layout import MAX_COUNT, Format, FurtherGeometry, Header, Layout, TiePoints, view_fields
from ...lines import COUNTS, ScanLines
from ...names import stamp_ms
from ...source import Source
from . import product, records
from .inversion import RADIANCE_STEPS, TOP_WORD, Inversion, is_filled, prove, whole_counts
from .redundancy import compare_statements

EPS = Format(
    "EPS native",
    "KLM",
    {"Metop-A": ("M02",), "Metop-B": ("M01",), "Metop-C": ("M03",), **{f"NOAA-{n}": (f"N{n}",) for n in range(15, 20)}},
    holds_counts=False,
    holds_views=False,
    made_by_noaa=False,
    pygac_headers=(),
)
#: The number of tie points for each number of pixels and distance between two tie points.
_STORED_POINTS = {(2048, 20): 103, (2048, 40): 51, (409, 8): 51}
_FIRST_SCAN_WITHIN_BYTES = 1 << 16
_OTHER_LEVELS = {
    "00": (
        "this is EPS Level 0, which holds the counts of the instrument's packets, but no positions or coefficients",
        f"No reader of satpy takes it. Make Level 1b of it with AAPP, or {FROM_AN_ARCHIVE}",
    ),
    "1A": ("this is EPS Level 1A, whose layout is not public", f"Instead, {FROM_AN_ARCHIVE}"),
}
_CONSTANTS = {"prts": (34, "(4,6)i2"), "solar_bands": (82, "(3,2)i2"), "thermal_bands": (94, "(3,3)i4")}
#: Channel 3a can exceed the range of its word. No radiance lies this far below zero unless it has wrapped round.
_LOWEST_WORD = -2000
#: About so many pixels of a line test an inversion.
_TESTED_PIXELS = 128
#: A solar channel that is zero throughout has no signal if the Sun is higher than this anywhere on the line.
_DAYLIGHT_ZENITH_DEG = 80
#: The first GAC tie point, in samples, if it is the centre of pixel 4, and if it lies half a pixel on, as NOAA's does.
_ON_A_PIXEL, _BETWEEN_PIXELS = 21.5, 24.0
#: In the second case, the first pixel lies 1.3 times as far from its tie point as the last one does from its own.
_ASYMMETRY = 1.15


@dataclass(frozen=True)
class EpsLayout(Layout):
    """The scan records of an EPS product. Dummy records, which stand for gaps, divide them into several series."""

    format = EPS
    video_offset = records.HEAD_BYTES
    radiance_steps = RADIANCE_STEPS

    bits: int = 16
    stored_points: int = 103
    gac_tie_point: float = _ON_A_PIXEL
    #: These are as ``product.Chain`` has them.
    series: tuple[tuple[int, int], ...] = ()
    torn: tuple[int, ...] = ()
    skipped_bytes: int = 0
    spare_bytes: int = 0
    #: The inversions that the file has proved, by channel.
    inversions: tuple[tuple[str, Inversion], ...] = ()

    @property
    def description(self) -> str:
        return f"{self.format.name}, {self.stored_points} tie points"

    @property
    def tie_points(self) -> TiePoints:
        return TiePoints(gac_tie_point=self.gac_tie_point)

    @property
    def _navigation_offset(self) -> int:
        return self.video_offset + self.video_bytes

    @property
    def _calibration_offset(self) -> int:
        return self._navigation_offset + 52 + 16 * self.stored_points

    @property
    def cloud_flags_offset(self) -> int:
        return self._calibration_offset + records.CALIBRATION_BYTES

    @property
    def _trailer_offset(self) -> int:
        return self.cloud_flags_offset + 2 * self.width

    @property
    def record_bytes(self) -> int:
        return self._trailer_offset + records.TRAILER_BYTES

    def count_records(self, file_bytes: int) -> tuple[int, int]:
        return sum(count for _, count in self.series), self.spare_bytes

    def offsets(self, records: np.ndarray) -> np.ndarray:
        starts, counts = np.array(self.series, dtype=np.int64).T
        first_records = np.cumsum(counts) - counts
        series = np.searchsorted(first_records, records, side="right") - 1
        return starts[series] + (records - first_records[series]) * self.record_bytes

    # The table of lines

    def _read(self, source: Source, chosen: np.ndarray, start: int, stop: int) -> np.ndarray:
        return source.read_rows(self.offsets(chosen) + start, stop - start)

    def _head(self, source: Source, chosen: np.ndarray) -> np.ndarray:
        return view_fields(self._read(source, chosen, 0, records.HEAD_BYTES), records.HEAD)

    def _navigation(self, source: Source, chosen: np.ndarray) -> np.ndarray:
        rows = self._read(source, chosen, self._navigation_offset, self._calibration_offset)
        return view_fields(rows, records.navigation_fields(self.stored_points))

    def _calibration(self, source: Source, chosen: np.ndarray) -> np.ndarray:
        rows = self._read(source, chosen, self._calibration_offset, self.cloud_flags_offset)
        return view_fields(rows, records.CALIBRATION)

    def _trailer(self, source: Source, chosen: np.ndarray) -> np.ndarray:
        return view_fields(self._read(source, chosen, self._trailer_offset, self.record_bytes), records.TRAILER)

    def read_stamps(self, source: Source, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        head = self._head(source, chosen)
        return chosen + 1, product.time_ms(head["day"], head["ms"])

    def read_lines(self, source: Source, header: Header, chosen: np.ndarray) -> ScanLines:
        head, navigation, calibration, trailer = (
            read(source, chosen) for read in (self._head, self._navigation, self._calibration, self._trailer)
        )
        lines = records.decode_lines(chosen, self.period_ms, (head, navigation, calibration, trailer))
        # Zeros that begin before the trailer would make a line of 3a pass for one of 3b.
        torn = (trailer["status"] == 0) & ~trailer["frame"].any(axis=1)
        torn[torn] = self.before_zeros(source, chosen[torn])
        return replace(lines, flags=lines.flags | flag_where(torn | np.isin(chosen, self.torn), Flag.DO_NOT_USE))

    def checked(self, source: Source, header: Header, lines: ScanLines) -> tuple[Self, ScanLines, list[Note]]:
        notes = [records.selector(self._trailer(source, np.sort(lines.record)))[1]]
        if self.skipped_bytes:
            text = f"its chain of records is broken, and {self.skipped_bytes} bytes are no part of a whole record"
            notes.append(Note("records", Code.DAMAGE, text, self.skipped_bytes))
        layout, lines, proofs = self._with_inversions(source, header, lines)
        if self.gac:
            layout = replace(layout, gac_tie_point=self._gac_tie_point(source, lines.record))
        return layout, layout._with_flat_slots(source, lines), notes + proofs

    def _gac_tie_point(self, source: Source, chosen: np.ndarray) -> float:
        """Return where the first tie point lies. No source says, but the positions of the outermost pixels show it."""
        navigation = self._navigation(source, chosen[:: len(chosen) // 16 + 1])
        edges, outermost = (
            to_vectors(stored[..., 1] / 10_000, stored[..., 0] / 10_000)
            for stored in (navigation["edges"], navigation["positions"][:, [0, -1]])
        )
        first, last = angle_between(edges, outermost)[navigation["edges"].any(axis=(1, 2))].T
        return _BETWEEN_PIXELS if finite_median(first - _ASYMMETRY * last) > 0 else _ON_A_PIXEL

    def _with_inversions(self, source: Source, header: Header, lines: ScanLines) -> tuple[Self, ScanLines, list[Note]]:
        """Let the file prove for each channel that its counts can be recovered, and with which set of coefficients."""
        calibration, inversions = self._calibration(source, lines.record), {}
        solar, thermal, prelaunch, flags = (
            item.copy() for item in (lines.solar, lines.thermal, lines.prelaunch, lines.flags)
        )
        recovered = np.zeros((len(lines), 5), dtype=bool)
        outcomes: dict[Code, list[str]] = {Code.PASSED: [], Code.FAILED: [], Code.SKIPPED: []}
        for channel, slot in SLOTS.items():
            if not (on := np.flatnonzero(lines.active(channel))).size:
                continue
            sets, is_solar = records.coefficient_sets(calibration[on], channel), channel in SOLAR_CHANNELS
            read_words = partial(self._some_words, source, lines.record[on], slot)
            inversion, holds = prove(read_words, sets, channel, header.solar_bands[slot][0] if is_solar else np.nan)
            if inversion is None:
                filled = any(is_filled(values, channel).any() for values in sets)
                outcomes[Code.FAILED if filled else Code.SKIPPED].append(channel)
                continue
            outcomes[Code.PASSED].append(channel)
            inversions[channel], recovered[on, slot] = inversion, holds
            flags[on] |= flag_where(~holds, Flag.BAD_COEFFICIENTS)
            if is_solar:
                solar[on, slot], prelaunch[on, slot] = sets[inversion.coefficient_set], inversion.coefficient_set == 2
            else:
                thermal[on, THERMAL_CHANNELS.index(channel)] = sets[inversion.coefficient_set]
        lines = replace(lines, solar=solar, thermal=thermal, prelaunch=prelaunch, flags=flags, recovered=recovered)
        notes = [_proof_note(code, channels) for code, channels in outcomes.items() if channels]
        return replace(self, inversions=tuple(inversions.items())), lines, notes

    def _some_words(self, source: Source, chosen: np.ndarray, slot: int, lines: np.ndarray) -> np.ndarray:
        """Return pixels from all across some of the chosen records, reading a few records at a time."""
        start, step = self.video_offset + 2 * self.width * slot, self.width // _TESTED_PIXELS
        pieces = [
            self._read(source, part, start, start + 2 * self.width).view(">i2")[:, ::step].astype(np.float32)
            for part in np.array_split(chosen[lines], len(lines) // 1000 + 1)
        ]
        return _unwrapped(np.concatenate(pieces), slot)

    def _with_flat_slots(self, source: Source, lines: ScanLines) -> ScanLines:
        """Mark the slots that have one value from edge to edge, and that value is zero or at an end of the scale."""
        row_bytes = 2 * self.width
        # A channel's last pixel and the next one's first lie side by side.
        starts = self.video_offset + np.array([row_bytes, 3 * row_bytes, 5 * row_bytes]) - 2
        words = np.hstack([self._read(source, lines.record, start, start + 4).view(">i2") for start in starts])
        flat = np.zeros((2, len(lines), 5), dtype=bool)
        by_day = np.fmin.reduce(lines.solar_zenith_deg, axis=1) < _DAYLIGHT_ZENITH_DEG
        inversions = dict(self.inversions)
        for channel, slot in SLOTS.items():
            on, is_solar = lines.active(channel), channel in SOLAR_CHANNELS
            flat[0, on, slot] = ((words[:, slot] == 0) & (by_day | (not is_solar)))[on]
            if channel in inversions:
                values = lines.solar[:, slot] if is_solar else lines.thermal[:, THERMAL_CHANNELS.index(channel)]
                count = whole_counts(words[:, [slot]].astype(np.float32), values, channel, inversions[channel])[:, 0]
                flat[:, on, slot] |= np.array([count == 0, count == MAX_COUNT])[:, on]
        no_video = ~words[:, :5].any(axis=1) & lines.active("4")
        for chosen, rows in self.whole_records(source, lines.record, np.asarray(flat.any(axis=(0, 2)))):
            video = self._video(rows)
            flat[:, chosen] &= (video == video[..., :1]).all(axis=2)
            no_video[chosen] &= ~video.any(axis=(1, 2))
        return replace(lines, flags=lines.flags | flag_where(no_video, Flag.NO_VIDEO), empty=flat[0], stuck=flat[1])

    # The pixels

    def _video(self, rows: np.ndarray) -> np.ndarray:
        return rows[:, self.video_offset : self._navigation_offset].view(">i2").reshape(len(rows), 5, self.width)

    def stored_words(self, rows: np.ndarray, slot: int, width: int | None = None) -> np.ndarray:
        return self._video(rows)[:, slot, :width].astype(np.int32)

    def _words(self, rows: np.ndarray, slot: int) -> np.ndarray:
        """Return a slot's words as float32. No scene gives zero in channel 4 or 5, so such pixels are lost, and NaN."""
        video = self._video(rows)
        words = video[:, slot].astype(np.float32)
        if words.size and words.min() <= 0:
            lost = words == 0
            words[lost if slot >= SLOTS["4"] else lost & (video[:, SLOTS["4"]] == 0)] = np.nan
        return _unwrapped(words, slot)

    def radiances(self, rows: np.ndarray, slot: int) -> np.ndarray:
        words = self._words(rows, slot)
        words *= np.float32(RADIANCE_STEPS[slot])
        return words

    def counts(self, rows: np.ndarray, slot: int) -> np.ndarray:
        words = self._words(rows, slot)
        calibration = view_fields(rows[:, self._calibration_offset : self.cloud_flags_offset], records.CALIBRATION)
        is_3a = np.logical_or(*records.says_3a(view_fields(rows[:, self._trailer_offset :], records.TRAILER)))
        counts = np.full(words.shape, np.nan, dtype=np.float32)
        for channel, inversion in self.inversions:
            if SLOTS[channel] == slot:
                on = {"3a": is_3a, "3b": ~is_3a}.get(channel, slice(None))
                coefficients = records.coefficient_sets(calibration, channel)[inversion.coefficient_set]
                counts[on] = whole_counts(words[on], coefficients[on], channel, inversion)
        return counts

    def saturated(self, rows: np.ndarray, slot: int) -> np.ndarray:
        counts = self.counts(rows, slot)
        return (counts == 0) | (counts == MAX_COUNT) | (self.stored_words(rows, slot) == TOP_WORD)

    # What only ``check`` looks at

    def further_checks(self, source: Source, header: Header, lines: ScanLines) -> list[Note]:
        chosen = self.scan_records(source, header)
        parts = self._head(source, chosen), self._navigation(source, chosen), self._trailer(source, chosen)
        return compare_statements(source, self.record_bytes, self.width, self.period_ms, *parts)

    def further_geometry(self, source: Source, chosen: np.ndarray) -> FurtherGeometry:
        navigation = self._navigation(source, chosen)
        others = slice(0, None, 2) if self.stored_points == 103 else slice(0)
        pixels = np.concatenate([[0, self.width - 1], (4 + 20 * np.arange(103))[others]])
        positions = np.hstack([navigation["edges"], navigation["positions"][:, others]]) / 10_000
        angles = np.hstack([navigation["edge_angles"], navigation["angles"][:, others]]) / 100
        positions[~positions.any(axis=2)] = np.nan
        angles[~angles[..., 2:].any(axis=2)] = np.nan
        altitude_km = np.where(navigation["altitude"] > 0, navigation["altitude"] / 10, np.nan)
        return FurtherGeometry(
            pixels, positions[..., 1], positions[..., 0], angles[..., 2], angles[..., 3], altitude_km
        )


def _unwrapped(words: np.ndarray, slot: int) -> np.ndarray:
    if slot == SLOTS["3a"]:
        words[words < _LOWEST_WORD] += 2**16
    return words


def _proof_note(code: Code, channels: list[str]) -> Note:
    listed = (
        f"channel {channels[0]}" if len(channels) == 1 else f"channels {', '.join(channels[:-1])} and {channels[-1]}"
    )
    if code is Code.PASSED:
        return Note(COUNTS, code, f"the file's coefficients turn the radiances of {listed} into whole counts")
    cause = "do not turn the radiances into whole counts" if code is Code.FAILED else "are unfilled"
    text = (
        f"the file's coefficients of {listed} {cause}, so the radiances stay as delivered, without the Pathfinder "
        "corrections; NOAA's FRAC and GAC files of the same orbit allow them all"
    )
    return Note(COUNTS, code, text)


def recognise(source: Source, start: bytes) -> tuple[Layout, Header] | None:
    """Return the layout and the header of an EPS product, or None for any other file.

    Raises
    ------
    Level1bError
        If the product is of another instrument or level, or has no scan that can be read.
    """
    if not product.is_product(start):
        return None
    fields = product.text_fields(source)
    name = fields.get("PRODUCT_NAME", "")
    instrument, level = fields.get("INSTRUMENT_ID", name[:4]), fields.get("PROCESSING_LEVEL", name[9:11])
    if instrument != "AVHR" and not name.startswith("AVHR"):
        raise source.error(f"this is an EPS native product of the instrument {instrument}", WANTED)
    if level in _OTHER_LEVELS:
        raise source.error(*_OTHER_LEVELS[level])
    layout = _record_layout(source, fields)
    chain = product.walk(source, layout.record_bytes)
    if not chain.series:
        raise _without_scans(source)
    layout = replace(
        layout,
        series=tuple(chain.series),
        torn=tuple(chain.torn),
        skipped_bytes=chain.skipped_bytes,
        spare_bytes=chain.spare_bytes,
    )
    return layout, _header(fields, chain, layout.gac)


def _without_scans(source: Source) -> Level1bError:
    return source.error(
        f"it has an EPS Level 1B header but no readable scan line in its {source.size} bytes",
        "It was probably cut off or altered in transfer: fetch it again",
    )


def _record_layout(source: Source, fields: dict[str, str]) -> EpsLayout:
    """Return the layout whose length the first scan record has. The secondary header only explains a failure."""
    layouts = [EpsLayout(gac=pixels == 409, stored_points=points) for (pixels, _), points in _STORED_POINTS.items()]
    start = source.read(0, _FIRST_SCAN_WITHIN_BYTES)
    found = [
        (match.start(), item) for item in layouts if (match := product.scan_header(item.record_bytes).search(start))
    ]
    if found:
        return min(found, key=lambda item: item[0])[1]
    pixels, spacing = product.number(fields, "EARTH_VIEWS_PER_SCANLINE"), product.number(fields, "NAV_SAMPLE_RATE")
    if not (pixels and spacing):
        raise _without_scans(source)
    if (pixels, spacing) not in _STORED_POINTS:
        raise source.error(
            f"this EPS product has {pixels} pixels in a line with a tie point at every {spacing}, a layout for which "
            "no description was found",
            "NOAA's CLASS has the same orbit in the KLM format",
        )
    return EpsLayout(gac=pixels == 409, stored_points=_STORED_POINTS[pixels, spacing])


def _header(fields: dict[str, str], chain: product.Chain, gac: bool) -> Header:
    constants = view_fields(np.frombuffer(chain.radiance_constants, np.uint8)[np.newaxis], _CONSTANTS)[0]
    thermal = constants["thermal_bands"] / np.array([[1e2, 1e5, 1e6], [1e3, 1e5, 1e6], [1e3, 1e5, 1e6]])
    announced = product.number(fields, "TOTAL_MDR")
    name = fields.get("PRODUCT_NAME", "")
    return Header(
        spacecraft_id=fields.get("SPACECRAFT_ID", name[12:15]),
        data_type=2 if gac else 3 if fields.get("PRODUCT_TYPE") == "HRP" else 13,
        start_ms=stamp_ms(fields.get("SENSING_START", "")[:14]),
        end_ms=stamp_ms(fields.get("SENSING_END", "")[:14]),
        # The total may or may not count the dummy records.
        announced_lines=chain.scans if announced in (None, chain.scans + chain.dummies) else int(announced or 0),
        name=name,
        solar_bands=tuple(map(tuple, (constants["solar_bands"] / np.array([10, 1e3])).tolist())),
        thermal_bands=tuple(
            (wavenumber, -k1 / k2, 1 / k2) if k2 else (0, 0, 0) for wavenumber, k1, k2 in thermal.tolist()
        ),
        prts=tuple(map(tuple, (constants["prts"] / 10.0 ** np.arange(2, 18, 3)).tolist())),
        orbit=product.number(fields, "ORBIT_START"),
    )
