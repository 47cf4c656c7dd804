"""The file of sites, as people type it and as spreadsheets save it."""

import pytest
from support import saved

from satpy_avhrr_pathfinder.archive.sites import read_sites

SITES = {"Dôme C": (123.35, -75.1), "007": (-38.5, 72.5)}
PLAIN = "name,lon,lat\nDôme C,123.35,-75.1\n007,-38.5,72.5\n"


@pytest.mark.parametrize(
    "data",
    [
        *(PLAIN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        *(PLAIN.replace("\n", ending).encode() for ending in ("\r\n", "\r", ",,\n\n,,,,\n")),
        *(PLAIN.replace(",", between).encode() for between in ("\t", " , ", "|")),
        ("sep=;\n" + PLAIN.replace(",", ";").replace(".", ",")).encode(),
        ("Our stations, with latitude and longitude\n\n# " + PLAIN + "# Vostok,106.8,-78.5\n#end\n").encode(),
        PLAIN.replace("e C", "e\u00a0C\0").replace("lat\n", "lat\n,(degrees east),°N\n").encode(),
        (PLAIN + PLAIN).encode(),
        'ID,Lat (°N),Height,Site Name,LONGITUDE_DEG\n1,\u221275.1,3233,Dôme C,"123,35"\n2,+72.5,,="007",-38.5'.encode(),
        "station;lon;lat\nDôme C;123°21'00\"E;S 75 06\n007;38.5° W;72:30\n".encode(),
    ],
)
def test_every_way_to_write_the_same_sites(data, tmp_path):
    sites = read_sites(saved(tmp_path, data))
    assert list(sites) == list(SITES)
    assert list(sites.values()) == [pytest.approx(position) for position in SITES.values()]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Dome C,123.35,-75.1", "order is not guessed"),
        ("name,x,y\nA,1,2", "order is not guessed"),
        ("name,lon (W),lat\nA,1,2", "east and north"),
        ("lon,lat\n1,2", "no column is headed name"),
        ("name,lon,longitude,lat\nA,1,1,2", "'lon' and 'longitude' could each be"),
        ("name,lon,lat\n", "no sites"),
        ("name,lon,lat\nA,-75.1,123.35", "line 2: the latitude is 123.35"),
        ("name,lon,lat\n\nA,12,5,47,1", "line 3: it has more cells"),
        ("name,lon,lat\nA,1", "line 2: the latitude is ''"),
        ("name,lon,lat\n,1,2", "no name"),
        ("name,lon,lat\n,°W,°N\nA,1,2", "line 2"),
        ("name,lon,lat\nA,75 S,12 E", "the longitude is '75 S'"),
        ("name,lon,lat\nA,1,-75 S", "the latitude is '-75 S'"),
        ("name,lon,lat\nA,1,75 61", "the latitude is '75 61'"),
        ("name,lon,lat\nA,1,75.5 30", "the latitude is '75.5 30'"),
        ("name,lon,lat\nA,1,2\nA,1,3", "line 3: 'A' stands at another place"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_what_is_unclear_is_refused_with_its_line(text, words, tmp_path):
    with pytest.raises(ValueError, match=rf"sites\.csv: .*{words}"):
        read_sites(saved(tmp_path, text.encode(), "sites.csv"))


def test_a_name_may_start_like_a_comment(tmp_path):
    assert read_sites(saved(tmp_path, b"name,lon,lat\n#1,0,-0 30")) == {"#1": (0, -0.5)}


@pytest.mark.parametrize("sites", [{"A": (0, 91)}, {"A": (1, 2, 3)}, {"A": "12"}, {"A": None}, {}, [(1, 2)]])
def test_a_mapping_is_checked_too(sites):
    with pytest.raises((ValueError, TypeError), match="site"):
        read_sites(sites)
