"""Settle which satellite made a file, from the header's spacecraft ID, the name and the date."""

import numpy as np

from ...errors import Level1bError
from ...notes import Code, Note
from ...platforms import PLATFORMS, Platform
from ..layout import Header, Layout
from ..names import NOAA_13, named_platforms
from ..source import Source

_CHECK = "platform"
#: The POD guide (table 2.0.4-3) gives NOAA-13 the ID 2. Files of it also carry 3, which went on to NOAA-14.
_NOAA_13_IDS, _NOAA_13_YEAR = (2, 3), np.datetime64("1993")


def identify(source: Source, layout: Layout, header: Header, start: np.datetime64) -> tuple[Platform, Note]:
    """Return the platform of a file, and how its ID, its name and its date agree.

    Parameters
    ----------
    source, layout, header
        The file.
    start
        The time of its first line.

    Raises
    ------
    Level1bError
        If neither the ID nor the name stands for a supported satellite that had been launched by then.
    """
    named = named_platforms(header.name, source.name)
    name = named[0] if named else ""
    flying = [PLATFORMS[item] for item in named if item in PLATFORMS and PLATFORMS[item].in_service(start)]
    family, ids = layout.format.family, layout.format.spacecraft_ids
    holders = [item for item in PLATFORMS.values() if header.spacecraft_id in ids.get(item.name, ())]
    launched = [item for item in holders if item.launch <= start]
    # An ID may have served two satellites. If both were flying, the name chooses.
    by_id = next((item for item in flying if item in launched), launched[-1] if launched else None)
    id_is_flying = by_id is not None and by_id.in_service(start)

    if name == NOAA_13 and not id_is_flying:
        raise _noaa_13(source)
    if layout.format.serves_other_satellites and flying and flying[0].name not in ids:
        return flying[0], _check_without_id(flying[0], by_id if id_is_flying else None, header, start)
    if by_id is not None and id_is_flying:
        return by_id, _check_names(by_id, header, named, start)
    if holders and flying and flying[0].family == family:
        finding = (
            f"no satellite with the ID {header.spacecraft_id} was in service on {_day(start)}, "
            f"so it is read as the {flying[0].name} of its name"
        )
        return flying[0], Note(_CHECK, Code.REPAIRED, finding)
    if family == "POD" and header.spacecraft_id in _NOAA_13_IDS and start.astype("datetime64[Y]") == _NOAA_13_YEAR:
        raise _noaa_13(source)
    heirs = [item for item in PLATFORMS.values() if item.header_id == header.spacecraft_id and item.in_service(start)]
    if family == "POD" and (flying or heirs):
        raise _in_pod_form(source, (flying or heirs)[0], start)
    if by_id is None:
        raise _unidentified(source, layout, header, holders, start)
    finding = f"its ID is that of {by_id.name}, which was shut down in {by_id.last_year}, but its date is {_day(start)}"
    return by_id, Note(_CHECK, Code.FAILED, finding)


def _day(time: np.datetime64) -> str:
    return str(time.astype("datetime64[D]"))


def _check_names(by_id: Platform, header: Header, named: list[str], start: np.datetime64) -> Note:
    if named and named[0] != by_id.name:
        finding = f"its name says {named[0]}, but it is read as the {by_id.name} of its ID {header.spacecraft_id}"
        return Note(_CHECK, Code.FAILED, finding)
    evidence = f"the name and the ID {header.spacecraft_id} say" if named else f"the ID {header.spacecraft_id} says"
    finding = f"{evidence} {by_id.name}, which was in service on {_day(start)}"
    if named and named[-1] != by_id.name:
        finding += f"; the file was renamed as one of {named[-1]}"
    return Note(_CHECK, Code.PASSED, finding)


def _check_without_id(named: Platform, by_id: Platform | None, header: Header, start: np.datetime64) -> Note:
    """Judge the name of a satellite that has no ID in this format. Its number passes, though Metop has it too."""
    if by_id is None or named.name == f"NOAA-{header.spacecraft_id}":
        return Note(_CHECK, Code.PASSED, f"the name says {named.name}, which was in service on {_day(start)}")
    finding = f"its ID {header.spacecraft_id} is that of {by_id.name}, but it is read as the {named.name} of its name"
    return Note(_CHECK, Code.FAILED, finding)


def _in_pod_form(source: Source, platform: Platform, start: np.datetime64) -> Level1bError:
    return source.error(
        f"this is {platform.name} in the POD format, to judge by its date {_day(start)} and its ID or name. "
        "That format has no room for the dual gain, the channel 3 selector or the bent "
        "thermal coefficients of this instrument",
        "Order the KLM file of this pass from NOAA's CLASS, or make Level 1b from the raw frames with AAPP",
    )


def _noaa_13(source: Source) -> Level1bError:
    return source.error(
        "this is NOAA-13, which failed after twelve days and has no calibration constants here",
        "Use NOAA-11 or NOAA-12 for August 1993",
    )


def _unidentified(
    source: Source, layout: Layout, header: Header, holders: list[Platform], start: np.datetime64
) -> Level1bError:
    pod_flying = any(item.family == "POD" and item.in_service(start) for item in PLATFORMS.values())
    if layout.format.serves_other_satellites and pod_flying:
        return source.error(
            f"this is a station's {layout.format.name} file of {_day(start)} whose spacecraft ID "
            f"{header.spacecraft_id} fits no satellite from NOAA-15 on, so it is of an earlier (POD) satellite, and no "
            "name says which",
            f"If you know the satellite, name the file as AAPP does: hrpt_noaaNN_{start.item():%Y%m%d_%H%M}_00000.l1b",
        )
    if holders:
        return source.error(
            f"its date is {_day(start)}, but its spacecraft ID {header.spacecraft_id} is that of {holders[0].name}, "
            f"which was launched on {_day(holders[0].launch)}",
            "The ID or the times are wrong: fetch the file again",
        )
    return source.error(
        f"its {layout.format.name} header has the unknown spacecraft ID {header.spacecraft_id}",
        "The header is damaged or the data are a test set: fetch the file again",
    )
