"""``info`` lists what can be drawn."""

import re

import pytest
from support import KLM, recording, saved

from satpy_avhrr_pathfinder.cli.main import main
from satpy_avhrr_pathfinder.simulation import encode


@pytest.mark.slow
def test_info_offers_only_what_the_channels_that_were_on_can_make(tmp_path, capsys):
    recordings = {
        "with_3b": recording(**KLM, lines=20),
        "with_3a": recording(**KLM, lines=20, lines_3a=(0, 20)),
        "four_channels": recording(platform="NOAA-10", lines=20),
    }
    assert main(["info", *(str(saved(tmp_path, encode(item), name)) for name, item in recordings.items())]) == 0
    texts = capsys.readouterr().out.split(str(tmp_path))[1:]
    with_3b, with_3a, four_channels = (set(re.findall(r"\w+", text.partition("can draw:")[2])) for text in texts)
    assert with_3a & with_3b & four_channels >= {"1", "4", "solar_zenith_angle", "overview", "day_night", "ndvi"}
    assert with_3a - with_3b >= {"3a", "natural_color"}
    assert with_3b - with_3a >= {"3b", "night_fog"}
    assert with_3b - four_channels >= {"5", "split_window_difference"}
    assert not with_3b & {"quality_flags", "longitude", "channel_3_select"}
    assert not any("essl" in name for name in with_3a | with_3b)
    assert all(text.count("uncertainty") == 1 for text in texts)


@pytest.mark.slow
def test_a_composite_that_needs_3a_and_3b_on_one_line_is_not_offered(tmp_path, capsys):
    assert main(["info", str(saved(tmp_path, encode(recording(**KLM, lines_3a=(0, 60)))))]) == 0
    offered = set(re.findall(r"\w+", capsys.readouterr().out))
    assert {"natural_with_night_fog", "snow_and_cloud", "day_microphysics"} <= offered
    assert "snow" not in offered
