"""Compare what an EPS product says twice about its own records. No value that is read depends on these fields."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....notes import Code, Note
from ....sphere import EARTH_RADIUS_KM, angle_between, to_vectors
from ...layout import DAY_MS, NO_TIME
from ...names import stamp_ms
from ...source import Source
from . import product

#: The header's times are whole seconds, and a line's time may be that of the spacecraft's own clock.
_TIME_LIMIT_MS = 2000
#: The point under the satellite may be that of a moment up to a few seconds from the line's.
_PLACE_LIMIT_KM = 50


def compare_statements(
    source: Source,
    record_bytes: int,
    width: int,
    period_ms: float,
    head: np.ndarray,
    navigation: np.ndarray,
    trailer: np.ndarray,
) -> list[Note]:
    """Return the comparisons, given the fields of all scan records."""
    fields, chain = product.text_fields(source), product.walk(source, record_bytes)
    start_ms, points = product.time_ms(head["day"], head["ms"]), navigation["positions"].shape[1]
    return [
        _product_name(fields),
        _totals(source, fields, chain, head),
        _pointers(source, chain),
        _dimensions(fields, width, points, head, navigation),
        _times(fields, start_ms, product.time_ms(head["end_day"], head["end_ms"]), period_ms),
        _time_code(start_ms, trailer["frame"][:, 8:12].astype(np.int64)),
        _sub_satellite_points(fields, navigation["positions"][[0, -1], points // 2] / 10_000),
    ]


def _verdict(subject: str, agreements: Mapping[str, bool], agreed: str) -> Note:
    """Return one note for several comparisons, each under the clause that tells of its failure."""
    if not agreements:
        return Note(subject, Code.SKIPPED, "the file leaves these fields unfilled")
    if failures := [clause for clause, agrees in agreements.items() if not agrees]:
        return Note(subject, Code.FAILED, ", and ".join(failures))
    return Note(subject, Code.PASSED, agreed)


def _product_name(fields: Mapping[str, str]) -> Note:
    keys = ["INSTRUMENT_ID", "PRODUCT_TYPE", "PROCESSING_LEVEL", "SPACECRAFT_ID", "SENSING_START", "SENSING_END"]
    keys += ["PROCESSING_MODE", "DISPOSITION_MODE"]
    agreements = {
        f"it has {part} where {key} is {fields[key]}": part == fields[key]
        for key, part in zip(keys, fields.get("PRODUCT_NAME", "").split("_"), strict=False)
        if fields.get(key, "").strip("xZ")
    }
    return _verdict("product name", agreements, f"it agrees with {len(agreements)} fields of the main header")


def _totals(source: Source, fields: Mapping[str, str], chain: product.Chain, head: np.ndarray) -> Note:
    records = chain.others.total() + chain.scans
    found: dict[str, list[Any]] = {
        "ACTUAL_PRODUCT_SIZE": [source.size],
        "TOTAL_RECORDS": [records + chain.dummies, records],
        **{f"TOTAL_{name}": [chain.others[name]] for name in product.CLASSES[:-1]},
        "TOTAL_MDR": [chain.scans + chain.dummies, chain.scans],
        "COUNT_DEGRADED_INST_MDR": [np.count_nonzero(head["degraded"][:, 0])],
        "COUNT_DEGRADED_PROC_MDR": [np.count_nonzero(head["degraded"][:, 1])],
    }
    agreements = {
        f"{key} is {stated} where the file has {allowed[0]}": stated in allowed
        for key, allowed in found.items()
        if (stated := product.number(fields, key))
    }
    return _verdict("size and totals", agreements, f"all {len(agreements)} that the main header states are right")


def _pointers(source: Source, chain: product.Chain) -> Note:
    agreements = {
        f"no record of class {kind[0]} begins at byte {offset}": source.read(offset, 3) == kind
        for kind, offset in chain.pointers
        if offset
    }
    return _verdict("pointer records", agreements, f"all {len(agreements)} point at records of their kind")


def _dimensions(fields: Mapping[str, str], width: int, points: int, head: np.ndarray, navigation: np.ndarray) -> Note:
    agreements = {}
    for key, expected in (("EARTH_VIEWS_PER_SCANLINE", width), ("NAV_SAMPLE_RATE", round(width / points))):
        if stated := product.number(fields, key):
            agreements[f"{key} is {stated} where the records' length implies {expected}"] = stated == expected
    for name, values, expected in (("pixels", head["pixels"], width), ("tie points", navigation["points"], points)):
        if values.any():
            wrong = np.count_nonzero((values != 0) & (values != expected))
            agreements[f"{wrong} records state another number of {name} than {expected}"] = not wrong
    return _verdict("pixels and tie points", agreements, f"header and records agree on {width} and {points}")


def _times(fields: Mapping[str, str], start_ms: np.ndarray, end_ms: np.ndarray, period_ms: float) -> Note:
    agreements = {}
    if (both := (start_ms != NO_TIME) & (end_ms != NO_TIME)).any():
        wrong = np.count_nonzero(np.abs(end_ms - start_ms - period_ms / 2)[both] > period_ms)
        agreements[f"{wrong} records do not end within one scan of their start"] = not wrong
    stated_ms = [stamp_ms(fields.get(key, "")[:14]) for key in ("SENSING_START", "SENSING_END")]
    if NO_TIME not in stated_ms and (dated := start_ms[start_ms != NO_TIME]).size:
        late_ms = dated.max() - stated_ms[1]
        agreements[f"the last line is {late_ms / 1000:.0f} s after SENSING_END"] = late_ms < _TIME_LIMIT_MS
        if duration_ms := product.number(fields, "DURATION_OF_PRODUCT"):
            clause = f"DURATION_OF_PRODUCT is {duration_ms} ms where the sensing takes {stated_ms[1] - stated_ms[0]}"
            agreements[clause] = abs(duration_ms - (stated_ms[1] - stated_ms[0])) < _TIME_LIMIT_MS
    return _verdict("end times", agreements, "those of the records and of the main header fit the lines' times")


def _time_code(start_ms: np.ndarray, words: np.ndarray) -> Note:
    """Compare the time of day in the HRPT frame's time code, which Metop lacks."""
    compared = words.any(axis=1) & (start_ms != NO_TIME)
    of_day_ms = (words[:, 1] % 128 << 20) + (words[:, 2] << 10) + words[:, 3]
    apart_ms = np.abs((of_day_ms - start_ms + DAY_MS // 2) % DAY_MS - DAY_MS // 2)[compared]
    wrong = np.count_nonzero(apart_ms > _TIME_LIMIT_MS)
    agreements = {f"it is over {_TIME_LIMIT_MS / 1000:g} s off on {wrong} lines": not wrong} if compared.any() else {}
    return _verdict("time code of the frames", agreements, f"it agrees with the times of {compared.sum()} lines")


def _sub_satellite_points(fields: Mapping[str, str], middles_deg: np.ndarray) -> Note:
    agreements = {}
    for end, middle_deg in zip(("START", "END"), middles_deg, strict=True):
        stated = [product.number(fields, f"SUBSAT_{name}_{end}") or 0 for name in ("LATITUDE", "LONGITUDE")]
        if any(stated) and middle_deg.any():
            latitude_deg, longitude_deg = np.transpose([np.array(stated) / 1000, middle_deg])
            first, second = to_vectors(longitude_deg, latitude_deg)[:, np.newaxis]
            km = EARTH_RADIUS_KM * angle_between(first, second)[0]
            agreements[f"that at the {end.lower()} is {km:.0f} km from the middle of its line"] = km < _PLACE_LIMIT_KM
    return _verdict("sub-satellite points", agreements, "the main header's lie on the first and the last line")
