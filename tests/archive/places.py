"""What the tests of sites, match-ups, regions and records share."""

import numpy as np
from support import recording


def pixel(simulated, line, column):
    """Return the true longitude and latitude of a pixel."""
    return tuple(float(simulated.truth[name][line, column]) for name in ("longitude", "latitude"))


def even(kelvin):
    """Return an Earth of one temperature."""

    def earth(longitude, latitude, sun):
        solar = {"1": 0 * sun + 20, "2": 0 * sun + 30, "3a": 0 * sun + 9}
        return solar | dict.fromkeys(("3b", "4", "5"), np.full(sun.shape, kelvin, np.float32))

    return earth


def over_the_pole(platform, start, kelvin, angle_deg=80, **settings):
    """Return a minute of an even Earth near the North Pole. Beyond 90 degrees of its orbit, a satellite descends."""
    return recording(platform=platform, start=start, angle_deg=angle_deg, earth=even(kelvin), **settings)
