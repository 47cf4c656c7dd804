"""The file of sites, as people type it and as spreadsheets save it."""

import pandas as pd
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
        PLAIN.replace("lat\n", "lat,height\n,-,-,m\n").encode(),
        (PLAIN + PLAIN).encode(),
        'ID,Lat (°N),Height,Site Name,LONGITUDE_DEG\n1,\u221275.1,3233,Dôme C,"123,35"\n2,+72.5,,="007",-38.5'.encode(),
        "station;lon;lat\nDôme C;123°21'00\"E;S 75 06\n007;38.5° W;72:30\n".encode(),
        "Station,Latitude,N/S,Longitude,E/W\nDôme C,75.1,S,123.35,E\n007,72.5,n,38.5,West\n".encode(),
        "name,lat,lon,Hemisphere\nDôme C,75.1,123.35,SE\n007,72.5,38.5,NW\n".encode(),
        "name,lat,lon,hemisphere\nDôme C,-75.1,123.35,Southern\n007,72.5,-38.5,Northern\n".encode(),
        "name,lat_deg,lat_min,lat_dir,lon_deg,lon_min,lon_dir\nDôme C,75,6,S,123,21,E\n007,72,30,N,38,30,W".encode(),
        "name,lat,min,sec,lon,min,sec\nDôme C,-75,6,0,123,20,59.99999\n007,72,30,,-38,30,0".encode(),
        "name,lon,lat,aspect,lat_min,lat_max\nDôme C,123.35,-75.1,S,1,2\n007,-38.5,72.5,S,3,4".encode(),
        'note,name,lon,lat,more\n"a\nb",Dôme C,123.35,-75.1,"c, d\n1, 2"\n5" pipe,007,-38.5,72.5,"'.encode(),
        "name,lon,lat,id\nNewtown,123.35,-75.1,Dôme C\nNewtown,-38.5,72.5,007\n".encode(),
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
        ("name,lon,lat\nA,1", "line 2: the site has no latitude"),
        ("name,lon,lat\nA,-,-", "line 2: the site has no longitude"),
        ("name,lon,lat\n,1,2", "no name"),
        ("name,lon,lat\n,°W,°N\nA,1,2", "line 2"),
        ("name,lon,lat\nA,75 S,12 E", "the longitude is '75 S'"),
        ("name,lon,lat\nA,1,-75 S", "the latitude is '-75 S'"),
        ("name,lon,lat\nA,1,75 61", "the latitude is '75 61'"),
        ("name,lon,lat\nA,1,75.5 30", "the latitude is '75.5 30'"),
        ("name,lon,lat\nA,1,2\nA,1,3", "line 3: 'A' stands at another place"),
        ('name,lon,lat,network\nA,1,2,BSRN\nB,3,4,"\nC,5,6,"\n', "line 3: a quote"),
        ('name,lon,lat\n"B,3,4\nC,5,6\n', "line 2: a quote"),
        ('name,lon,lat\n# see,"this\nC,5,6\n', "line 2: a quote"),
        pytest.param('name,lon,lat,note\nA,1,2,\nB,3,4,"\n' + 20_000 * "C,5,6,a\n", "line 3: a quote", id="long"),
        ("name,lat,,lon\nA,75.1,S,1", "column 3, headed '', may hold the hemisphere"),
        ("name,h1,h2,z,lat,lon\nA,N,W,0,75.1,1", "'h2', may hold the hemisphere of the longitude"),
        ("name,lat,,lon\nA,75,6,1", "column 3.* may hold minutes"),
        ("name,lat,lat_min,lon\nA,75.5,6,1", "'lat_min' seems to hold minutes"),
        ("name,lat,lat_min,lon\nA,75,61,1", "'lat_min' seems to hold minutes"),
        ("name,lat,lon,lat_sign\nA,75,1,-1", "line 2: the column 'lat_sign' has '-1'"),
        ("name,lat,N/S,lon\nA,-75,N,1", "line 2: the latitude is -75, but the column 'N/S' has 'N'"),
        ("name,lat,N/S,lon\nA,75,S,1\nB,76,,1", "line 3: the latitude is 76, but"),
        ("id,time,lat,lon\nship,2010-07-01T03:00,1,2\nship,2010-07-01T09:00,1,3", "line 3: .*the command match"),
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


def test_a_dataframe_with_the_names_in_a_column_or_in_its_index():
    frame = pd.DataFrame({"Name": list(SITES), "lon": [123.35, -38.5], "lat": [75.1, 72.5], "N/S": ["S", "N"]})
    for form in (frame, frame.set_index("Name"), frame.set_index("Name").rename_axis(None)):
        assert read_sites(form) == SITES
    assert list(read_sites(frame.assign(Name="twin", id=[7, 8]))) == [7, 8]
    with pytest.raises(ValueError, match="row 11: the site has no longitude"):
        read_sites(frame.assign(lon=[1, None]).set_axis([10, 11]))


def test_times_that_are_not_used_are_named(tmp_path):
    with pytest.warns(UserWarning, match="the times in 'Date' are not used.*match"):
        assert read_sites(saved(tmp_path, b"id,Date,lat,lon\nA,2010-07-01,1,2")) == {"A": (2, 1)}
