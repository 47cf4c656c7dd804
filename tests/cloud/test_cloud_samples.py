"""The cloud screen on real scenes. Classes 2 and 3 count as cloudy."""

import numpy as np
import pytest
import xarray as xr
from metop_scene import metop_a, sample
from support import load, load_damaged

from satpy_avhrr_pathfinder import Level1bWarning, detect_cloud
from satpy_avhrr_pathfinder.geolocation.land import gshhg_is_land

pytestmark = pytest.mark.slow

#: Model-labelled from colour pictures of the scenes: the top, bottom, left and right of each box.
ALPS = {
    "alps-noaa17-20080101.nc": {
        "fog and decks": [(110, 230, 5, 45), (5, 50, 340, 465), (420, 470, 230, 300)],
        "cirrus": [(50, 130, 260, 330), (420, 520, 340, 400)],
        "snow": [(230, 330, 100, 150), (130, 200, 380, 460)],
        "land": [(330, 390, 170, 190), (370, 430, 5, 70), (255, 290, 250, 340)],
        "sea": [(505, 548, 150, 290)],
    },
    "alps-noaa18-20080101.nc": {
        "fog and decks": [(130, 230, 5, 50), (400, 470, 210, 320)],
        "cirrus": [(20, 150, 250, 450), (10, 70, 130, 230)],
        "snow": [(230, 330, 100, 150)],
        "land": [(260, 340, 190, 270), (340, 420, 20, 70)],
        "sea": [(500, 545, 170, 250)],
    },
}


def scores(data, where=True):
    """Return the hits and the false alarms in per cent."""
    cloudy, reference = detect_cloud(data)["cloud_mask"].values >= 2, data["reference_cloud"].values
    return [100 * cloudy[np.isin(reference, classes) & where].mean() for classes in ((2, 3), (0, 1))]


def test_the_arctic_ocean_against_clavr_x(samples, figure):
    hits, false_alarms = scores(xr.load_dataset(samples / "arctic-metop-a-20080803.nc"))
    figure("hits and false alarms, %", [hits, false_alarms])
    assert hits >= 95
    assert false_alarms <= 55


@pytest.mark.parametrize(
    ("zenith_deg", "unused", "least_hits", "most_false_alarms"),
    [((0, 80), "CHANNEL_3b", 80, 20), ((80, 90), "CHANNEL_3b", 60, 20), ((90, 180), "CHANNEL_3a", 80, 10)],
    ids=["day", "twilight", "night"],
)
def test_the_goes_sites_against_clavr_x(samples, figure, zenith_deg, unused, least_hits, most_false_alarms):
    data = xr.load_dataset(samples / "goes-abi-sites-201901.nc").drop_vars(unused)
    hits, false_alarms = scores(data, np.digitize(data["solar_zenith_angle"], zenith_deg) == 1)
    figure("hits and false alarms, %", [hits, false_alarms])
    assert hits >= least_hits
    assert false_alarms <= most_false_alarms


@pytest.mark.parametrize("name", ALPS)
def test_the_alps(samples, figure, name):
    data = xr.load_dataset(samples / name)
    cloudy = detect_cloud(data)["cloud_mask"].values >= 2
    found = {
        kind: 100 * np.concatenate([cloudy[top:end, left:right].ravel() for top, end, left, right in boxes]).mean()
        for kind, boxes in ALPS[name].items()
    }
    # Both scenes are on one map, and in the first the lake is all that is dark at 0.9 um in its box.
    first = xr.load_dataset(samples / next(iter(ALPS)))
    in_box = (abs(first["longitude"] - 6.53) < 0.4) & (abs(first["latitude"] - 46.38) < 0.17)
    lake = (in_box & (first["CHANNEL_2"] < 1.5) & (first["CHANNEL_4"] > 276)).values
    assert 300 < lake.sum() < 600  # it has 580 square kilometres
    found["Lake Geneva"] = 100 * cloudy[lake].mean()
    for kind, percent in found.items():
        figure(f"{kind} called cloudy, %", percent)
    assert found["fog and decks"] >= 85
    assert found["cirrus"] >= 80
    assert found["snow"] <= 20
    assert found["land"] <= 5
    assert found["sea"] <= 10
    assert found["Lake Geneva"] < 50


def test_the_sea_off_iberia_is_warm_once_it_is_screened(samples, tmp_path, figure):
    real, data = sample(samples), load([metop_a(samples, tmp_path)], ["4", "cloud_mask"])
    sea, kelvin = ~gshhg_is_land(real["longitude"], real["latitude"]), data["4"].values
    kept = sea & (data["cloud_mask"].values < 2)
    # The scene reaches Ireland, where the clear sea itself reads under 283 K at the edge of the swath.
    off_iberia = (real["latitude"] > 35) & (real["latitude"] < 45)
    warm = [100 * (kelvin[where] > 283).mean() for where in (kept & off_iberia, kept)]
    figure("kept pixels above 283 K off Iberia and in the whole scene, %", warm)
    figure("mean off Iberia before and after, K", [kelvin[sea & off_iberia].mean(), kelvin[kept & off_iberia].mean()])
    figure("kept, %", 100 * kept[sea & off_iberia].mean())
    assert warm[0] >= 95
    assert kept[sea & off_iberia].mean() > 0.1


def test_the_noisy_channel_3_of_tiros_n_is_not_taken_for_cloud(tiros_n, figure):
    """It shows the Barents Sea and Lapland in the polar night, and twilight at one edge."""
    data = load_damaged([tiros_n], names=["3", "4", "cloud_mask", "solar_zenith_angle"])
    night, classes = data["solar_zenith_angle"].values > 93, data["cloud_mask"].values
    difference_k = (data["3"] - data["4"]).values[night]
    shares = 100 * ((difference_k < -1) | (difference_k > 3)).mean(), 100 * (classes[night] >= 2).mean()
    figure("cloudy by fixed limits for T3 - T4, and by ours, %", shares)
    assert shares[0] > 30
    assert shares[1] < 5
    assert np.isin(classes[night & (data["4"].values < 265)], (1, 2)).all()
    with pytest.warns(Level1bWarning):
        opened = xr.open_dataset(tiros_n, engine="avhrr_pathfinder")
    assert (detect_cloud(opened)["cloud_mask"].values != classes).mean() < 1e-3
