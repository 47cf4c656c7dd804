"""The command line."""

from datetime import datetime

import pytest

from satpy_avhrr_pathfinder.cli.parser import parse


@pytest.mark.parametrize(
    ("line", "name", "expected"),
    [
        ("image f -a -10 35 30 60", "area", "-10,35,30,60"),
        ("find -a -75.1,-12 f", "area", "-75.1,-12"),
        ("find f -a -75.1 -12", "area", "-75.1,-12"),
        ("image -a 3413 f", "area", "3413"),
        ("image -a 3413 1996", "files", ["1996"]),
        ("grid -a 3413 1996 1997 1998", "files", ["1996", "1997", "1998"]),
        ("find -a 10,20 1996", "area", "10,20"),
        ("find -a 10 20 1996 1997", "files", ["1996", "1997"]),
        ("grid --by node platform f", "by", ["node", "platform"]),
        ("grid --platform NOAA-15 metop-b,noaa19 f", "platform", ["NOAA-15", "metop-b", "noaa19"]),
        ("grid --clear-sky f", "clear_sky", True),
        ("grid --clear-sky level1b f", "clear_sky", "level1b"),
        ("grid f --extent -3e6 -1e6 0 5", "extent", (-3e6, -1e6, 0, 5)),
        ("plot f --extent -3,-1,0,5", "extent", (-3, -1, 0, 5)),
        ("extract f --sites s -d 4,ndvi 4 -d 1,", "datasets", ["4", "ndvi", "1"]),
        ("grid f", "datasets", ["4"]),
        ("find f --start 2010", "start", datetime(2010, 1, 1)),
        ("find f --start 2010-06", "start", datetime(2010, 6, 1)),
        ("find f --end 2010-06-21T01:00+02:00", "end", datetime(2010, 6, 20, 23)),
        *((f"{command} f --terrain", "terrain", True) for command in ("check", "report", "convert", "grid", "plot")),
    ],
)
def test_what_an_argument_means(line, name, expected):
    assert getattr(parse(line.split()), name) == expected


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("find f --start 01/02/2010", "not a time such as"),
        ("image f --start 2010-06-21 --end 2010-06-21", "--start must be before --end"),
        ("grid f --extent 5,0,1,1", "each minimum below its maximum"),
        ("grid f --extent 0,0,1e999,1", "XMIN,YMIN,XMAX,YMAX"),
        ("grid f --extent 0,1", "XMIN,YMIN,XMAX,YMAX"),
        ("check", "check needs a FILE"),
        ("grid -d 4 archive -o out", "-d takes all the words after it"),
        ("image f -d ,", "names no dataset"),
        ("convert f --workers 0", "whole number from 1 up"),
    ],
)
def test_a_line_that_cannot_be_parsed(line, reason, capsys):
    with pytest.raises(SystemExit, match="2"):
        parse(line.split())
    assert reason in capsys.readouterr().err
