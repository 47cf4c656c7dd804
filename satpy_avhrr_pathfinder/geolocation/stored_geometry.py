"""Compare our positions and azimuths with those that a file stores beyond the tie points that were fitted."""

import numpy as np

from ..level1b.file import Level1bFile
from ..notes import Code, Note
from ..series import finite_median
from ..sphere import EARTH_RADIUS_KM, angle_between, length, to_vectors
from . import geometry
from .locate import LocationOptions, geolocate

_SAMPLE_LINES = 100
#: The fit is good to tens of metres, and half a GAC pixel at the swath's edge is 10 km.
_POSITION_LIMIT_KM, _AZIMUTH_LIMIT_DEG = 1.0, 3.0
#: Our height is that over a sphere of the mean radius.
_ALTITUDE_LIMIT_KM = 30.0
#: Nearer to the zenith, a small error of position is a large one of azimuth.
_LEAST_ZENITH_DEG = 20.0


def compare_geometry(file: Level1bFile) -> list[Note]:
    """Return the comparisons, or none if the format stores nothing more. Only ``check`` asks for this."""
    lines = np.arange(0, len(file.lines), len(file.lines) // _SAMPLE_LINES + 1)
    if (stored := file.layout.further_geometry(file.source, file.lines.record[lines])) is None:
        return []
    geolocation = geolocate(file, LocationOptions(adjust_clock_drift=False))
    block, satellite = geolocation.geometry(lines), geolocation.satellite(lines)
    ours = to_vectors(*(part[:, stored.pixels].astype(np.float64) for part in geometry.positions(block, None)))
    distance_km = EARTH_RADIUS_KM * angle_between(ours, to_vectors(stored.longitude_deg, stored.latitude_deg))
    notes = [_compare("further tie points", distance_km, _POSITION_LIMIT_KM, "km")]
    for subject, body, zenith, stored_deg in (
        ("solar azimuth", geolocation.sun(lines), geometry.solar_zenith, stored.solar_azimuth_deg),
        ("sensor azimuth", satellite, geometry.sensor_zenith, stored.sensor_azimuth_deg),
    ):
        azimuth_deg, zenith_deg = (angle(block, None, body)[:, stored.pixels] for angle in (geometry.azimuth, zenith))
        is_defined = np.abs(zenith_deg - 90) < 90 - _LEAST_ZENITH_DEG
        difference_deg = np.where(is_defined, np.abs((azimuth_deg - stored_deg + 180) % 360 - 180), np.nan)
        notes.append(_compare(subject, difference_deg, _AZIMUTH_LIMIT_DEG, "degrees"))
    height_km = EARTH_RADIUS_KM * (length(satellite) - 1)
    return [
        *notes,
        _compare("altitude", np.abs(height_km - stored.altitude_km)[:, np.newaxis], _ALTITUDE_LIMIT_KM, "km"),
    ]


def _compare(subject: str, differences: np.ndarray, limit: float, unit: str) -> Note:
    """Judge (line, point) differences by the worst point of the median line."""
    worst = finite_median(np.fmax.reduce(differences, axis=1))
    if np.isnan(worst):
        return Note(subject, Code.SKIPPED, "the file leaves it unfilled")
    text = f"ours is up to {worst:.2f} {unit} from the file's on a typical line (limit {limit:g})"
    return Note(subject, Code.PASSED if worst <= limit else Code.FAILED, text, worst)
