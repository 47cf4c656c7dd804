"""Say what a file is when it is not AVHRR Level 1b."""

import os
import re

from .layout import FRAME_SYNC, Header
from .source import Source

WANTED = "This reader takes AVHRR Level 1b in the formats of NOAA (POD and KLM), EUMETSAT (EPS native), AAPP and CMA"
FROM_AN_ARCHIVE = "order the pass as Level 1b from NOAA's CLASS or, for Metop, from EUMETSAT's Data Store"
#: Every CCSDS transfer frame begins with this marker. Those of Metop have this length.
_CADU_MARKER, _CADU_BYTES = bytes.fromhex("1acffc1d"), 1024
#: The bytes of a packed HRPT frame that hold nothing but the views of the ICT and of space.
_PACKED_VIEWS = slice(28, 127)
_FY_1_RECORD_BYTES = 28400
_BY_NAME = {"HIR": "HIRS", "MSU": "MSU", "SSU": "SSU", "AMA": "AMSU-A", "AMB": "AMSU-B", "MHS": "MHS", "SEM": "SEM"}
_BY_TYPE = {5: "HIRS", 6: "MSU", 7: "SSU", 8: "DCS", 9: "SEM", 10: "AMSU-A", 11: "AMSU-B", 12: "MHS"}


def other_instrument(header: Header) -> tuple[str, str]:
    """Return what was found and what to do, for the Level 1b header of another instrument."""
    instrument = _BY_NAME.get(header.name[4:7]) or _BY_TYPE.get(header.data_type, "another instrument")
    return (
        f"this is Level 1b of {instrument} (data type {header.data_type}), not of AVHRR",
        "AVHRR files have GHRR, LHRR, HRPT or FRAC in their names",
    )


def known_format(start: bytes) -> tuple[str, str] | None:
    """Return what was found and what to do, if the first bytes carry the signature of some other format."""
    if start.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02")):
        return "this is a netCDF or HDF5 file", "Open it with xarray, or with satpy_cf_nc if satpy or convert wrote it"
    if start[257:262] == b"ustar":
        return "this is a tar archive", "Unpack it, or pass its members as satpy FSFile objects"
    if re.match(rb"(\xef\xbb\xbf)?\s*<(!doctype|html|head|body|\?xml)", start, re.IGNORECASE):
        return "this is an HTML or XML page, probably left by a failed download", "Fetch the file again"
    return None


def fengyun(source: Source) -> tuple[str, str] | None:
    """Return what was found and what to do, if the name or the header of an unreadable file is that of FY-1."""
    start = source.read(0, 64)
    named = re.search(rb"FY-?1[CD]_", os.fsencode(os.path.basename(source.name)).upper() + start)
    if not named and int.from_bytes(start[10:12]) != _FY_1_RECORD_BYTES:
        return None
    return "this is Level 1B of FY-1C or FY-1D, whose imager has ten channels and is no AVHRR, despite its name", WANTED


def describe_unknown(start: bytes) -> tuple[str, str]:
    """Return what was found and what to do, for a file without a Level 1b header."""
    if not start:
        return "the file is empty", "Fetch it again"
    if (first := start.find(_CADU_MARKER)) >= 0 and start[first + _CADU_BYTES :].startswith(_CADU_MARKER):
        return (
            "it holds CCSDS transfer frames (CADU), as a station receives them from Metop, and no Level 1b",
            f"Make Level 1b of them with EUMETSAT's Metopizer and AAPP, or {FROM_AN_ARCHIVE}",
        )
    if any(b"".join(word.to_bytes(2, order) for word in FRAME_SYNC) in start for order in ("big", "little")):
        return (
            "it holds raw HRPT minor frames in 16-bit words, and no Level 1b header",
            "Make Level 1b of it with AAPP. For NOAA-15, -16, -18 and -19, satpy's avhrr_l0_hrpt reads the frames "
            "themselves once the file is renamed with its start time, as in 20210205091618_NOAA_19.hmf",
        )
    packed_sync = (sum(word << 10 * place for place, word in enumerate(reversed(FRAME_SYNC))) >> 4).to_bytes(7)
    if (first := start.find(packed_sync)) >= 0:
        found = "it holds raw HRPT minor frames in packed 10-bit words, which no reader of satpy takes"
        if not any(start[first:][_PACKED_VIEWS]):
            found += (
                ". Their calibration views are empty, as SatDump leaves them for Metop, so none could calibrate them"
            )
            return found, f"Instead, {FROM_AN_ARCHIVE}"
        return found, f"Have the decoder write 16-bit frames (.raw16) and make Level 1b with AAPP, or {FROM_AN_ARCHIVE}"
    return f"no Level 1b header was found (the first bytes are {start[:8].hex(' ')})", WANTED
