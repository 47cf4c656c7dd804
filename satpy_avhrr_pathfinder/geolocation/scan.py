"""The geometry of a scan: the polynomial from its 51 tie points to its pixels, and the angle that it spans."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from ..level1b.file import Level1bFile
from ..level1b.layout import TIE_POINTS, TiePoints
from ..notes import NAVIGATION, Code, Note
from ..series import robust_sigma
from ..sphere import EARTH_RADIUS_KM, normalised, to_ground_km
from ..tables import rows

#: Orbit radius over Earth radius, for a nominal height of 850 km.
NOMINAL_RADIUS_RATIO = 1 + 850 / EARTH_RADIUS_KM
MIDDLE_TIE_POINT = TIE_POINTS // 2
#: Nadir, and the distance between two tie points, in full-resolution samples.
NADIR_SAMPLE, TIE_POINT_SPACING = 1023.5, 40
#: From nadir to the last sample, nominally.
HALF_SCAN_DEG = 55.37
#: The angle between two samples, midway between NOAA's two figures (KLM guide, G.1), and that of NOAA-16.
_STEP_DEG, _NARROW_STEP_DEG = 0.054085, 0.053955

#: So many lines give the angle to about 0.001 degree. POD's coarse steps need more.
_SAMPLE_LINES, _POD_SAMPLE_LINES = 16, 48
_ITERATIONS = 3
#: Tie points that miss their best rays by more than twice POD's step do not come from a scan over the ellipsoid.
_MAX_MISS_KM = 1.7
#: A measurement counts if the two angles in question lie so many of its standard errors apart.
_MIN_SEPARATION = 6.0
#: An error under NOAA's specification of 4 to 5 km (KLM guide, 2.3) gets no flag.
_SPECIFIED_KM = 4.0
#: A measured angle that is closer than this to the nominal one says nothing new: NOAA's own figures differ as much.
_NOMINAL_WITHIN_DEG = 0.05


def central_angle(scan_angle: np.ndarray, radius_ratio: float | np.ndarray) -> np.ndarray:
    """Return the angle at the Earth's centre between nadir and the point seen at a scan angle; all in radians."""
    return np.arcsin(radius_ratio * np.sin(scan_angle)) - scan_angle


@dataclass(frozen=True, eq=False)
class Scan:
    """Where the tie points and pixels of one format lie."""

    tie_point_angles: np.ndarray
    at_tie_points: np.ndarray  #: (tie point, term): the polynomial's terms
    at_pixels: np.ndarray  #: (term, pixel), float32
    rounding_km: float  #: the step in which the format stores positions
    widening: float  #: the tie points were computed with too wide a scan, and lie so many times too far from nadir
    #: The angles that the file's positions imply, over the nominal ones. It moves no pixel, but places the satellite.
    angle_scale: float = 1.0

    @staticmethod
    def terms(scan_angle: np.ndarray, degree: int) -> np.ndarray:
        """Chebyshev terms in the distance from nadir in the gnomonic plane, in which a scan is almost linear."""
        edge = np.tan(central_angle(np.deg2rad(55.4), NOMINAL_RADIUS_RATIO))
        return chebyshev.chebvander(np.tan(central_angle(scan_angle, NOMINAL_RADIUS_RATIO)) / edge, degree)

    @property
    def width(self) -> int:
        return self.at_pixels.shape[1]

    @property
    def degree(self) -> int:
        return len(self.at_pixels) - 1


@cache
def scan_geometry(stored: TiePoints, gac: bool, narrow: bool = False, widening: float = 1.0) -> Scan:
    """Return the geometry of a format. The scan of NOAA-16 is ``narrow``."""
    step = np.deg2rad(_NARROW_STEP_DEG if narrow else _STEP_DEG)
    pixels = 5 * np.arange(409) + stored.gac_pixel if gac else np.arange(2048.0)
    tie_points = TIE_POINT_SPACING * np.arange(TIE_POINTS) + (stored.gac_tie_point if gac else 24)
    # A low degree averages out POD's coarse steps; KLM's fine ones allow a closer fit.
    degree, rounding_km = 5 if stored.coarse else 8, 111.2 * stored.step_deg
    tie_point_angles, pixel_angles = (tie_points - NADIR_SAMPLE) * step * widening, (pixels - NADIR_SAMPLE) * step
    at_pixels = np.ascontiguousarray(Scan.terms(pixel_angles, degree).T, dtype=np.float32)
    return Scan(tie_point_angles, Scan.terms(tie_point_angles, degree), at_pixels, rounding_km, widening)


def scan_of(file: Level1bFile, usable: np.ndarray) -> tuple[Scan, Note | None]:
    """Return a file's scan, by the angle that the tie points of its ``usable`` lines show.

    There is a note if NOAA navigated the file with a wrong angle, which the scan then undoes, or if it may have.
    """
    lines = np.flatnonzero(usable & (np.abs(file.lines.latitude_deg[:, MIDDLE_TIE_POINT]) > 0))
    stored = file.layout.tie_points
    sample = lines[:: len(lines) // (_POD_SAMPLE_LINES if stored.coarse else _SAMPLE_LINES) + 1]
    measured_deg, error_deg = half_scan_deg(file.lines.longitude_deg[sample], file.lines.latitude_deg[sample])
    widening, note = _wrong_angle(file, measured_deg, error_deg) if lines.size else (1.0, None)
    scan = scan_geometry(stored, file.layout.gac, file.platform.name == "NOAA-16", widening)
    nominal_deg = np.rad2deg(scan.tie_point_angles[1] - scan.tie_point_angles[0]) * NADIR_SAMPLE / TIE_POINT_SPACING
    if abs(measured_deg - nominal_deg) > max(_NOMINAL_WITHIN_DEG, _MIN_SEPARATION * error_deg):
        scan = replace(scan, angle_scale=measured_deg / nominal_deg)
    return scan, note


def _wrong_angle(file: Level1bFile, measured_deg: float, error_deg: float) -> tuple[float, Note | None]:
    """Return the navigated angle over the true one, for a platform that NOAA navigated wrongly for a time."""
    known = rows("scan-angles", platform=file.platform.name)
    if not known:
        return 1.0, None
    row = known[0]
    true_deg, wrong_deg = float(row["true_deg"]), float(row["navigated_deg"])
    gap_deg = wrong_deg - true_deg
    edge_km = EARTH_RADIUS_KM * np.ptp(central_angle(np.deg2rad([true_deg, wrong_deg]), NOMINAL_RADIUS_RATIO))
    size = f"{wrong_deg:.2f} degrees instead of {true_deg:.2f}, which is {edge_km:.0f} km at the swath's edges"
    if _MIN_SEPARATION * error_deg < gap_deg:
        if abs(measured_deg - wrong_deg) < gap_deg / 2:
            text = f"scan angle corrected: the tie points were computed with a scan angle of {size}"
            return wrong_deg / true_deg, Note(NAVIGATION, Code.INFO, text, edge_km)
        if abs(measured_deg - true_deg) <= gap_deg / 2:
            return 1.0, None
    if file.lines.time_ms[0] >= np.datetime64(row["end"], "ms").astype(np.int64):
        return 1.0, None
    text = f"NOAA then navigated with a scan angle of {size}, and the tie points do not tell whether it did so here"
    code = Code.DAMAGE if edge_km > _SPECIFIED_KM else Code.INFO
    return 1.0, Note(NAVIGATION, code, f"{text} (guide {row['source']})", edge_km)


def half_scan_deg(longitude_deg: np.ndarray, latitude_deg: np.ndarray) -> tuple[float, float]:
    """Return the angle from nadir to the last sample that (line, tie point) positions imply, and its standard error.

    A line's tie points lie in one plane with the satellite, which sees them at equal steps of angle. Only one place and
    one step fit them all, so neither an orbit nor the stored altitude is needed. Both are NaN if no line fits.
    """
    points_km = to_ground_km(longitude_deg.astype(np.float64), latitude_deg.astype(np.float64))
    with np.errstate(invalid="ignore", divide="ignore"):  # corrupt lines come out as NaN
        step_rad, miss_km = _resect(*_in_scan_plane(points_km))
    angles_deg = np.rad2deg(step_rad[miss_km < _MAX_MISS_KM]) * NADIR_SAMPLE / TIE_POINT_SPACING
    if angles_deg.size < 2:
        return np.nan, np.nan
    median_deg = float(np.median(angles_deg))
    return median_deg, np.sqrt(np.pi / 2 / angles_deg.size) * robust_sigma(angles_deg - median_deg)


def _in_scan_plane(points_km: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (line, tie point) distances in km from the middle one, along the scan and upward."""
    middle = points_km[:, :, points_km.shape[2] // 2]
    along = normalised(points_km[:, :, -1] - points_km[:, :, 0])
    up = normalised(np.cross(np.cross(along, middle), along))
    offsets_km = points_km - middle[:, :, np.newaxis]
    return np.einsum("li,lia->la", along, offsets_km), np.einsum("li,lia->la", up, offsets_km)


def _resect(x_km: np.ndarray, z_km: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the satellite by Gauss-Newton. Return each line's step of angle, and how far its rays miss."""
    count = x_km.shape[1]
    satellite_x, satellite_z = np.zeros((len(x_km), 1)), np.full((len(x_km), 1), 850.0)
    ramp = np.broadcast_to(np.arange(count) - count // 2, x_km.shape)
    for _ in range(_ITERATIONS):
        across, down = x_km - satellite_x, satellite_z - z_km
        range_squared = across**2 + down**2
        # Near the edges a kilometre on the ground is a far smaller angle, so those tie points weigh more.
        km_per_rad = range_squared / down
        design = np.stack([down / range_squared, across / range_squared, np.ones_like(down), ramp], axis=2)
        design = np.nan_to_num(design * km_per_rad[:, :, np.newaxis], posinf=0, neginf=0)
        seen = np.arctan2(across, down) * km_per_rad
        transposed = design.transpose(0, 2, 1)
        solution = (np.linalg.pinv(transposed @ design, hermitian=True) @ (transposed @ seen[:, :, np.newaxis]))[..., 0]
        shift_x, shift_z, _, step_rad = solution.T
        satellite_x, satellite_z = satellite_x + shift_x[:, np.newaxis], satellite_z + shift_z[:, np.newaxis]
    return step_rad, np.abs(seen - np.einsum("lat,lt->la", design, solution)).max(axis=1)
