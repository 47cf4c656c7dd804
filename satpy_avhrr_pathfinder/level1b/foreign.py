"""Say what a file is when it is not AVHRR Level 1b."""

import re

from .layout import FRAME_SYNC, Header

_WANTED = "This reader takes AVHRR Level 1b in NOAA's POD or KLM format or in AAPP's"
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
    if start[:1] == b"\x01" and start[20:32] == b"PRODUCT_NAME":
        match = re.search(rb"(?:INSTRUMENT_ID|PRODUCT_NAME) *= *(\w{4})", start[:3307])
        if match and match[1] != b"AVHR":
            return f"this is an EPS native product of the instrument {match[1].decode()}", _WANTED
        return (
            "this is an EPS native product, which holds no counts",
            "Use satpy's avhrr_l1b_eps reader. NOAA's FRAC and GAC files hold the same Metop orbits, with the "
            "calibration views that the corrections need",
        )
    if start.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02")):
        return "this is a netCDF or HDF5 file", "Open it with xarray, or with satpy_cf_nc if satpy or convert wrote it"
    if start[257:262] == b"ustar":
        return "this is a tar archive", "Unpack it, or pass its members as satpy FSFile objects"
    if re.match(rb"(\xef\xbb\xbf)?\s*<(!doctype|html|head|body|\?xml)", start, re.IGNORECASE):
        return "this is an HTML or XML page, probably left by a failed download", "Fetch the file again"
    return None


def describe_unknown(start: bytes) -> tuple[str, str]:
    """Return what was found and what to do, for a file without a Level 1b header."""
    if not start:
        return "the file is empty", "Fetch it again"
    syncs = [b"".join(word.to_bytes(2, order) for word in FRAME_SYNC) for order in ("big", "little")]
    packed_sync = (sum(word << 10 * place for place, word in enumerate(reversed(FRAME_SYNC))) >> 4).to_bytes(7)
    if any(sync in start for sync in syncs) or start.startswith(packed_sync):
        found = "it holds raw HRPT minor frames and no Level 1b header"
        return found, "Use satpy's avhrr_l0_hrpt reader, or make Level 1b of it with AAPP"
    return f"no Level 1b header was found (the first bytes are {start[:8].hex(' ')})", _WANTED
