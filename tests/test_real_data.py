"""The real TIROS-N file, real AAPP records, real telemetry of NOAA-16 and -17, and real HRPT frames of NOAA-18."""

from types import SimpleNamespace

import numpy as np
import pytest
import real
from PIL import Image
from satpy import Scene
from support import READER, computed, distance_km, flagged, load, load_damaged, load_with_pygac, recording, saved

from satpy_avhrr_pathfinder import Level1bError, Level1bWarning, diagnose, open_scene, polar_area
from satpy_avhrr_pathfinder.calibration.constants.instrument import instrument_constants
from satpy_avhrr_pathfinder.platforms import PLATFORMS
from satpy_avhrr_pathfinder.simulation import write

pytestmark = pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")


@pytest.mark.slow
def test_tiros_n_counts_and_temperatures(tiros_n):
    counts = load_damaged(tiros_n, calibration="counts")
    assert set(counts) == {"1", "2", "3", "4", "longitude", "latitude", "quality_flags"}
    assert counts["4"].shape == (16, 409)
    assert counts["4"].values[0, :3].tolist() == [776, 772, 738]
    assert counts["4"].values.sum(dtype=np.int64) == 4_563_912
    assert load(tiros_n, calibration="*")["4"].mean() == pytest.approx(259.15, abs=0.05)
    data = load(tiros_n)
    assert data["4"].mean() == pytest.approx(257.36, abs=0.05)
    assert not data["quality_flags"].any()
    attributes = data["4"].attrs
    assert (attributes["platform_name"], attributes["sensor"], attributes["orbit_number"]) == (
        "TIROS-N",
        "avhrr-1",
        6305,
    )


def test_tiros_n_thermometers_agree_when_read_in_the_order_of_gac(tiros_n, figure):
    """Their counts differ by 13, and each has a polynomial of its own. In the order 1, 2, 3, 4 they would not agree."""
    temperatures_k = diagnose(tiros_n)["prt_temperature"].values[:, 0]
    in_file_order = zip(instrument_constants(PLATFORMS["TIROS-N"]).prts, (362, 349, 358, 357), strict=True)
    otherwise_k = [thermometer.temperature_k(count) for thermometer, count in in_file_order]
    figure("spread, and in the order 1, 2, 3, 4 (K)", [np.ptp(temperatures_k), np.ptp(otherwise_k)])
    assert np.ptp(temperatures_k) < 0.1 < 1 < np.ptp(otherwise_k)


@pytest.mark.slow
def test_tiros_n_from_file_to_polar_picture(tiros_n, tmp_path):
    scene = Scene([tiros_n], reader=READER)
    with pytest.warns(Level1bWarning, match="cut off.*announces 12660 lines but the file has 16"):
        scene.load(["4", "overview"], calibration="pathfinder")
    scene.resample(polar_area(scene)).save_datasets(writer="simple_image", base_dir=str(tmp_path))
    pixels = np.asarray(Image.open(next(tmp_path.glob("overview*.png"))))
    assert 9000 < (pixels[..., 3] > 0).sum() < 22_000  # 3000 km by 55 km, at 4 km, with the search radius around it
    assert pixels[pixels[..., 3] > 0, :3].std() > 20


def test_tiros_n_positions_and_angles_agree_with_pygac(tiros_n, samples, tmp_path):
    names = ["longitude", "latitude", "solar_zenith_angle", "sensor_zenith_angle"]
    orbit = SimpleNamespace(elements=(samples / "TLE_tirosn.txt").read_text().splitlines())
    theirs = load_with_pygac(saved(tmp_path, tiros_n.read_bytes(), tiros_n.name), orbit, names)
    ours = load(tiros_n, names)
    assert distance_km(ours, theirs)[:, 4:405].max() < 1.2
    np.testing.assert_allclose(ours["solar_zenith_angle"], theirs["solar_zenith_angle"], atol=0.05)
    # pygac places the satellite by its orbit, which is some kilometres off the file's own navigation.
    assert np.median(np.abs(ours["sensor_zenith_angle"].values - theirs["sensor_zenith_angle"].values)) < 0.5


@pytest.fixture(scope="module")
def aapp(samples):
    return samples / "hrpt_noaa18_20210327_1411_81698.l1b"


@pytest.mark.filterwarnings("ignore")
def test_real_aapp_records_agree_with_satpys_reader(aapp, figure):
    names = ["1", "2", "3b", "4", "5", "longitude", "latitude"]
    scene = Scene([str(aapp)], reader="avhrr_l1b_aapp")
    scene.load(names)
    ours, theirs = load(aapp, names, "*"), computed(scene)
    for name in "12":  # satpy's reader leaves out the distance of the Sun
        factor = ours[name].attrs["sun_earth_distance_correction_factor"]
        np.testing.assert_allclose(ours[name] / factor, theirs[name], rtol=1e-5)
    for name in ("3b", "4", "5"):
        figure(f"channel {name} (K)", np.abs(ours[name].values - theirs[name].values).max())
        np.testing.assert_allclose(
            ours[name], theirs[name], atol=0.02, equal_nan=False
        )  # satpy has older Planck constants
    between_anchors_km = distance_km(ours, theirs)[:, 24:2025].max()
    figure("positions (km)", between_anchors_km)
    assert between_anchors_km < 0.2
    for key in ("platform_name", "start_time", "end_time"):
        assert ours["4"].attrs[key] == theirs["4"].attrs[key]


def test_real_aapp_records_agree_with_their_own_angles(aapp, figure):
    stored_deg = np.fromfile(aapp, "<i2").reshape(4, -1)[1:, 164:317].reshape(3, 51, 3) / 100
    names = ["solar_zenith_angle", "sensor_zenith_angle"]
    ours = load(aapp, names)
    for column, name in enumerate(names):
        difference_deg = np.abs(ours[name].values[:, 24::40] - stored_deg[..., column]).max()
        figure(f"{name} (degrees)", difference_deg)
        assert difference_deg < 0.03


@pytest.fixture(scope="module")
def noaa_17(samples, tmp_path_factory):
    return [real.noaa_17(samples, orbit, tmp_path_factory.mktemp("noaa17")) for orbit in ("0002", "0129")]


@pytest.mark.slow
def test_noaa_17_without_smoothing_reproduces_noaa(noaa_17, figure):
    for path in noaa_17:
        ours, noaa = load(path, ["4", "5"], gain_cutoff_minutes=0), load(path, ["4", "5"], "*")
        for name in "45":
            difference_k = np.abs(ours[name].values[:, 0] - noaa[name].values[:, 0])
            figure("99 % of lines within (K)", np.nanquantile(difference_k, 0.99))
            assert np.mean(difference_k < 0.06) >= 0.99


@pytest.mark.slow
def test_noaa_17_orbits_agree_in_their_overlap(noaa_17, figure):
    first, second = (load(path, ["4", "5"]) for path in noaa_17)
    times = (data["4"]["acq_time"].values.astype("datetime64[ms]").astype(int) // 500 for data in (first, second))
    _, in_first, in_second = np.intersect1d(*times, return_indices=True)
    assert len(in_first) > 50
    for name in "45":
        difference_k = np.abs(first[name].values[in_first, 0] - second[name].values[in_second, 0]).max()
        figure("overlap (K)", difference_k)
        assert difference_k < 0.012


def gain_in_kelvin(health, name):
    """Return minutes, and raw and smoothed gain of 3b as a change of temperature: 21.6 K for a factor of e at 288 K."""
    minutes = (health["acq_time"] - health["acq_time"][0]).values / np.timedelta64(1, "m")
    return minutes, *(21.6 * np.log(-health[key].sel(channel=name).values) for key in ("gain_raw", "gain"))


@pytest.mark.slow
def test_noaa_17_channel_3b_keeps_its_clean_gain_up_to_the_switch(noaa_17, figure):
    for path in noaa_17:
        health = diagnose(path)
        minutes, raw_k, smooth_k = gain_in_kelvin(health, "3b")
        switch = minutes[np.isfinite(smooth_k) & (minutes < 50)].max()
        clean_k = np.nanmedian(raw_k[(minutes > switch - 17) & (minutes < switch - 12)])
        sunlit = (minutes > switch - 10) & (minutes <= switch)
        assert np.nanmin(raw_k[sunlit]) < clean_k - 0.45
        figure("3b from its clean level (K)", np.abs(smooth_k[sunlit] - clean_k).max())
        assert np.abs(smooth_k[sunlit] - clean_k).max() < 0.04
        assert set(np.flatnonzero(sunlit)) <= set(flagged(health, "sunlit_target"))
        assert health.sizes["event"] == 1


@pytest.mark.slow
def test_noaa_17_healthy_telemetry_raises_no_false_alarm(noaa_17):
    health = diagnose(noaa_17[1])
    for meaning in ("bad_space_view", "bad_target_view", "bad_thermometer", "calibration_fallback"):
        assert flagged(health, meaning) == []
    # Sullivan: about 0.06 K, against a specification of 0.12 K; and no striping.
    assert health["nedt"].sel(channel=["4", "5"]).values == pytest.approx(0.06, abs=0.03)
    assert health["striping_index"].sel(channel="3b") > 5
    assert abs(health["ict_temperature_correction"]).max() < 0.2
    assert "channel 3b departs" in health.attrs["planck_consistency"]


@pytest.mark.slow
def test_noaa_16_sunlit_dip_is_removed(samples, tmp_path, figure):
    minutes, raw_k, smooth_k = gain_in_kelvin(diagnose(real.noaa_16(samples, tmp_path)), "3b")
    ends_k = [np.nanmean(raw_k[np.abs(minutes - minute) < 0.5]) for minute in (71, 106)]
    between = (minutes >= 71) & (minutes <= 106)
    line_k = np.interp(minutes[between], [71, 106], ends_k)
    assert np.nanmin(raw_k[between] - line_k) < -1.2
    figure("from the line (K)", np.abs(smooth_k[between] - line_k).max())
    assert np.abs(smooth_k[between] - line_k).max() < 0.14


@pytest.mark.slow
def test_noaa_18_frames_in_a_klm_file_agree_with_pygac(samples, tmp_path, figure):
    frames = np.fromfile(samples / "noaa18-hrpt-30-frames.raw16", ">u2").reshape(30, -1)
    simulated = recording(platform="NOAA-18", kind="HRPT", lines=30)
    simulated.telemetry[:], simulated.counts[:] = frames[:, :103], frames[:, 750:10990].reshape(30, 2048, 5)
    path = write(simulated, tmp_path)
    ours, theirs = load(path, ["4", "5"]), load_with_pygac(path, simulated, ["4", "5"])
    for name in "45":
        difference_k = np.abs(ours[name].values - theirs[name].values)
        figure("from pygac, 99 % (K)", np.nanquantile(difference_k, 0.99))
        # The telemetry is real, but the coefficients around it are the simulator's. That doubt is the only note.
        [note] = ours[name].attrs["pathfinder_fallbacks"].split("; ")
        assert note.endswith("the telemetry contradicts the file's coefficients")
        assert np.mean(difference_k < 0.1) > 0.99


def test_raw_frames_are_refused_by_name(samples):
    with pytest.raises(Level1bError, match=r"raw HRPT minor frames.*avhrr_l0_hrpt"):
        open_scene(samples / "noaa18-hrpt-30-frames.raw16")
