"""The least that plain numpy does with the same bytes: one thread, the file's coefficients, no checks, no satpy."""

import numpy as np

from satpy_avhrr_pathfinder.geolocation.scan import scan_geometry
from satpy_avhrr_pathfinder.level1b.formats.klm import KlmLayout
from satpy_avhrr_pathfinder.level1b.formats.pod import PodLayout


def bare_numpy(path: str) -> list[np.ndarray]:
    """Return five channels, longitude and latitude of a packed file without an archive header."""
    pod, gac = ".NJ." in path, ".GHRR." in path
    size, video, width = (3220 if pod else 4608 if gac else 15872), (448 if pod else 1264), (409 if gac else 2048)
    records = np.memmap(path, np.uint8, "r", offset=size * (2 if pod else 1)).reshape(-1, size)
    scan = scan_geometry((PodLayout if pod else KlmLayout)(gac).tie_points, gac)
    to_pixels = (np.linalg.pinv(scan.at_tie_points).T @ scan.at_pixels).astype(np.float32)
    results = [np.empty((len(records), width), np.float32) for _ in range(7)]
    step = 256 if gac else 48
    for lines in (slice(start, start + step) for start in range(0, len(records), step)):
        block = np.array(records[lines])
        words = block[:, video : video + (2728 if gac else 13656)].view(">u4").astype(np.uint32)
        values = np.empty((*words.shape, 3), np.uint16)
        for place in range(3):
            values[..., place] = words >> (20 - 10 * place) & 1023
        values = values.reshape(len(block), -1)
        for slot in range(5):
            counts = values[:, slot : 5 * width : 5].astype(np.float32)
            if pod:
                slope, intercept = _numbers(block, 12 + 8 * slot, [2**30, 2**22])
            elif slot < 2:
                slope, intercept = _numbers(block, 48 + 60 * slot, [1e7, 1e6])
            else:
                intercept, slope = _numbers(block, 180 + 24 * slot, [1e6, 1e6])
            value = counts * slope + intercept
            with np.errstate(invalid="ignore", divide="ignore"):
                results[slot][lines] = value if slot < 2 else 1335 / np.log(1 + 9520 / value)
        anchors = block[:, 104:308].view(">i2") if pod else block[:, 640:1048].view(">i4")
        radians = anchors.astype(np.float32) * np.float32(np.pi / 180 / (128 if pod else 1e4))
        north, east = radians[:, ::2], radians[:, 1::2]
        x, y, z = (
            part @ to_pixels for part in (np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north))
        )
        results[5][lines] = np.arctan2(y, x) * np.float32(180 / np.pi)
        results[6][lines] = np.arctan2(z, np.sqrt(x * x + y * y)) * np.float32(180 / np.pi)
    return results


def _numbers(block: np.ndarray, offset: int, scales: list[float]) -> np.ndarray:
    return (block[:, offset : offset + 8].view(">i4") / scales).astype(np.float32).T[:, :, np.newaxis]
