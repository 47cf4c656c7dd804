"""``reflectance_3`` on scenes whose radiance comes from the spectral responses, and against pyspectral."""

import numpy as np
import pandas as pd
import pytest
from pyorbital.astronomy import sun_earth_distance_correction
from pyspectral import near_infrared_reflectance, radiance_tb_conversion
from pyspectral.blackbody import blackbody
from pyspectral.solar import SolarIrradianceSpectrum
from pyspectral.testing import forbid_pyspectral_downloads, override_config
from support import KLM, POD, load, recording

from satpy_avhrr_pathfinder import open_scene, swath_area
from satpy_avhrr_pathfinder.platforms import PLATFORMS
from satpy_avhrr_pathfinder.simulation import Simulation, simulate, write

NAME = "reflectance_3"
#: Across the swath: per cent at 3.7 um, and kelvin.
PERCENT, KELVIN = np.resize([1.0, 4.0, 12.0, 22.0], 409), np.linspace(245, 295, 409)


@pytest.fixture(autouse=True)
def offline():
    with forbid_pyspectral_downloads():
        yield


def response(samples, platform):
    """Return the response at 3.7 um. Metop-C has none, and that of NOAA-19 lies nearest to its band."""
    rows = pd.read_csv(samples / "srf" / f"{platform.replace('Metop-C', 'NOAA-19').lower()}.csv", dtype=str)
    rows = rows.loc[rows["channel"] == "3b", ["wavelength_um", "response"]].astype(float)
    # NOAA-16's has a spurious floor beyond this range. TIROS-N's is so coarse that pyspectral's spline would overshoot.
    wavelength_um = np.linspace(3.3, 4.2, 451)
    values = np.interp(wavelength_um, rows["wavelength_um"], rows["response"], left=0, right=0)
    return {"wavelength": wavelength_um, "response": values}


def known_earth(band, distance_au):
    """Return an Earth that reflects ``PERCENT``, by pyspectral's solar spectrum and Planck's law."""
    wavelength_m, grid_k = band["wavelength"] * 1e-6, np.arange(230, 340, 0.1)
    grid_w = np.trapezoid(blackbody(wavelength_m, grid_k) * band["response"], wavelength_m)
    sunlight_w = SolarIrradianceSpectrum(dlambda=0.0005).inband_solarflux(band) / distance_au**2 / np.pi

    def earth(longitude, latitude, sun):
        radiance_w = np.interp(KELVIN, grid_k, grid_w) * (1 - PERCENT / 100) + sunlight_w * sun * PERCENT / 100
        solar = dict.fromkeys(("1", "2", "3a"), 50 + 0 * sun)
        return solar | dict.fromkeys("45", KELVIN + 0 * sun) | {"3b": np.interp(radiance_w, grid_w, grid_k)}

    return earth


@pytest.mark.slow
@pytest.mark.parametrize(("number", "platform"), list(enumerate(PLATFORMS)))
def test_a_known_reflectance_is_found_on_every_platform(number, platform, samples, tmp_path, figure):
    start = f"{PLATFORMS[platform].launch.item().year + 1}-{('01-04', '07-04')[number % 2]}T12:00"
    earth = known_earth(response(samples, platform), sun_earth_distance_correction(np.datetime64(start)))
    simulated = simulate(Simulation(platform=platform, start=start, lines=20, earth=earth))
    error = load(write(simulated, tmp_path), [NAME])[NAME].values - PERCENT
    figure("largest error, points", np.abs(error).max())
    assert np.abs(error).max() < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("platform", ["NOAA-10", "NOAA-14", "NOAA-19", "Metop-B"])
def test_it_is_pyspectrals_at_the_suns_mean_distance(platform, samples, tmp_path, monkeypatch, figure):
    class Responses:
        """Stands in for the files that pyspectral would download."""

        unit, si_scale = "micrometer", 1e-6

        def __init__(self, *names):
            self.rsr = {"ch3b": {"det-1": response(samples, platform) | {"central_wavelength": 3.74}}}

    monkeypatch.setattr(radiance_tb_conversion, "RelativeSpectralResponse", Responses)
    start, third = f"{PLATFORMS[platform].launch.item().year + 1}-04-04", PLATFORMS[platform].label("3b")
    simulated = simulate(Simulation(platform=platform, start=start, lines=20, angle_deg=55))
    data = load(write(simulated, tmp_path), [NAME, third, "4", "solar_zenith_angle"])
    with override_config({"tb2rad_dir": str(tmp_path), "download_from_internet": False}):
        calculator = near_infrared_reflectance.Calculator(platform, "avhrr-3", "ch3b")
        # Its table cuts temperatures down to tenths of a kelvin.
        kelvins = (data[name].values.astype(float) + 0.05 for name in (third, "4"))
        theirs = 100 * np.asarray(calculator.reflectance_from_tbs(data["solar_zenith_angle"].values, *kelvins))
    figure("largest difference, points", np.abs(data[NAME].values - theirs).max())
    assert np.ptp(theirs) > 10
    np.testing.assert_allclose(data[NAME].values, theirs, atol=0.2)


def sunset(longitude, latitude, sun):
    kelvin = np.resize([250.0, 300.0], (len(sun), 1)) + 0 * sun
    return dict.fromkeys(("1", "2", "3a"), 50 + 0 * sun) | dict.fromkeys(("3b", "4", "5"), kelvin)


def test_it_is_nan_by_night_and_sooner_over_a_warm_surface(tmp_path):
    simulated = recording(**KLM, start="2010-03-21", node_hour=17.7, angle_deg=0, lines=10, earth=sunset)
    data = load(write(simulated, tmp_path), [NAME, "solar_zenith_angle"])
    percent, zenith_deg = data[NAME].values, data["solar_zenith_angle"].values
    assert zenith_deg.min() < 75
    assert zenith_deg.max() > 95
    for pixels, limit_deg in ((np.s_[::2], 88.2), (np.s_[1::2], 80.1)):  # it would be infinite at 89.4 and 82.6
        known = np.isfinite(percent[pixels])
        assert zenith_deg[pixels][known].max() < limit_deg + 0.2
        assert zenith_deg[pixels][~known].min() > limit_deg - 0.2
    assert np.nanmax(np.abs(percent)) < 3  # the surface is black


def test_it_follows_the_calibration(tmp_path):
    path = write(recording(**POD), tmp_path)
    corrected, delivered = (load(path, [NAME], level)[NAME] for level in ("pathfinder", "*"))
    np.testing.assert_array_equal(load(path, [NAME], "*", calib_mode="pathfinder")[NAME], corrected)
    assert np.abs(corrected - delivered).max() > 0.3
    assert corrected.attrs["pathfinder_corrections"] == "pathfinder_gain_smoothing pathfinder_nonlinearity"
    assert delivered.attrs["pathfinder_corrections"] == ""
    assert (corrected.dtype, corrected.attrs["units"]) == (np.float32, "%")


@pytest.mark.parametrize("level", ["counts", "radiance"])
def test_other_levels_are_refused(level, tmp_path):
    with pytest.raises(ValueError, match="needs channel 3b in K"):
        load(write(recording(**KLM), tmp_path), [NAME], level)


def test_it_tells_of_the_fallbacks_of_either_channel(tmp_path):
    percent = load(write(recording(platform="NOAA-8", lines=20), tmp_path), [NAME])[NAME]
    assert "nonlinearity" in percent.attrs["pathfinder_fallbacks"]  # that of channel 4 alone is in doubt


@pytest.mark.slow
def test_files_half_a_year_apart_each_have_their_own_sun(tmp_path):
    paths = [write(recording(**KLM, start=start, lines=20), tmp_path) for start in ("2010-01-04", "2010-07-04")]
    alone = np.concatenate([load(path, [NAME])[NAME] for path in paths])
    np.testing.assert_array_equal(load(paths, [NAME])[NAME], alone)


@pytest.mark.slow
def test_pygacs_spelling_of_a_platform_is_understood_and_a_mixture_is_refused(tmp_path):
    path = write(recording(**KLM, lines=20), tmp_path)
    np.testing.assert_array_equal(load(path, [NAME], compatibility="pygac")[NAME], load(path, [NAME])[NAME])
    scene = open_scene(path)
    scene.load([NAME], generate=False)
    scene["3b"].attrs["platform_name"] = {"NOAA-18", "NOAA-19"}
    with pytest.raises(ValueError, match="the band of one satellite"):
        scene.resample(swath_area(scene, resolution=50_000))
