"""Tables of observations, as people and their programs write them."""

import numpy as np
import pandas as pd
import pytest
from support import saved

from satpy_avhrr_pathfinder.archive.observations import read_observations

TIMES = np.array(["2010-07-01T03:00", "2010-07-13T21:30:15"], "datetime64[ms]")


def read(folder, heading, *rows):
    text = "\n".join([f"{heading},lat,lon", *(f"{row},47.5,-87.5" for row in rows)])
    return read_observations(saved(folder, text.encode(), "ship.csv"))


@pytest.mark.parametrize(
    "lines",
    [
        ("time", "2010-07-01T03:00", "2010-07-13 21:30:15.000"),
        ("DateTime", "2010-07-01T05:00+02:00", "2010-07-13T21:30:15"),
        ("timestamp", "2010-07-01T03:00Z", "2010-07-13 16:00:15 -0530"),
        ("obs_time", "201007010300", "20100713T213015Z"),
        ("Date/Time (UTC+10)", "2010/7/1 13:00", "2010/7/14 7:30:15"),
        ("time", "01/07/2010 03:00", "13/07/2010 21:30:15"),
        ("time", "7/1/2010 3:00 AM", "7/13/2010 9:30:15 PM"),
        ("time", "1-Jul-10 03:00", '"Tuesday, July 13th, 2010 21:30:15 GMT"'),
        ("time,date", "03:00,01.07.2010", "21:30:15,13.07.2010"),
        ("date,time", "2010-07-01 00:00:00,0300", "2010-07-13 00:00:00,213015"),
        ("Date(dd:mm:yyyy),Time(hh:mm:ss)", "01:07:2010,03:00:00", "13:07:2010,21:30:15"),
        ("date (yy/mm/dd),UTC", "10/07/01,03:00", "10/07/13,21:30:15"),
        ("#YY,MM,DD,hh,mm,ss", "2010,07,01,03,00,00", "10,7,13,21,30,15"),
        ("year,month,day,time", "2010,7,1,3:00", "2010,7,13,21:30:15"),
        ("year,doy,hour,min,sec", "2010,182,3,0,0", "2010,194,21.5,0,15"),
        ("year,day of year", "2010,182.125", "2010,194.896006944"),
        ("time_local,time_utc,time_qc", "2010-07-01T09:00,2010-07-01T03:00,1", "x,2010-07-13T21:30:15,1"),
        ("local time,timezone", "2010-07-01T05:00,Europe/Oslo", "2010-07-13T16:30:15,UTC-5"),
        ("time,utc_offset", "2010-07-01T08:30,5.5", "2010-07-13T21:30:15,0"),
        ("date,time", "2010-06-30,24:00-03", "2010-07-13,21:30:15"),
    ],
    ids=lambda lines: lines[1],
)
def test_every_way_to_write_the_same_times(lines, tmp_path):
    np.testing.assert_array_equal(read(tmp_path, *lines).time, TIMES, strict=True)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (("time", "01/01/2010 03:00", "01/07/2010 03:00"), "line 3: in '01/07/2010' the order of day and month is amb"),
        (("date,time", "13.07.10,03:00"), "ambiguous"),
        (("time", "13/07/2010 03:00", "07/14/2010 03:00"), "line 3: '07/14/2010' has day and month in another order"),
        (("time", "2010-07-01T03:00", "2010-02-30T03:00"), "line 3: '2010-02-30' is no date"),
        (("time", "2010-07-01T25:00"), "line 2: 'time' is '2010-07-01T25:00'"),
        (("time", "2010-07-01T03:00", "04:00"), "line 3: 'time' has no date"),
        (("time", "40360.125"), "must be such as"),
        (("time", "1277953200"), "line 2"),
        (("date,time", "2010-07-01,3.50"), "must be such as"),
        (("date", "2010-07-01"), "no time of day"),
        (("time", "03:00"), "no column gives the date"),
        (("sst", "281"), "no column gives the date"),
        (("time", "2010-07-01 03:00 CST"), "line 2: the time zone 'CST'"),
        (("date,time (local)", "2010-07-01,03:00"), "'time .local.': the time zone 'local'"),
        (("Date (LST),hour", "2010-07-01,3"), "the time zone 'lst'"),
        (("time,tz", "2010-07-01T03:00,Europe/Atlantis"), "line 2: 'Europe/Atlantis' is no time zone"),
        (("time,datetime", "2010-07-01T03:00,2010-07-01T04:00"), "could each be the time"),
        (("year,month,day,hour", "2010,6,31,0"), "line 2: there is no such date"),
        (("date,hour", "2010-07-01,0300"), "line 2: the hour is 300"),
        (("time",), "no observations"),
    ],
)
def test_what_is_unclear_is_refused(lines, words, tmp_path):
    with pytest.raises(ValueError, match=rf"ship\.csv: .*{words}"):
        read(tmp_path, *lines)


def test_the_heading_settles_the_order_of_day_and_month(tmp_path):
    assert read(tmp_path, "date (mm/dd/yyyy),time", "07/01/2010,03:00").time == TIMES[0]
    assert read(tmp_path, "date (dd/mm/yyyy),time", "01/07/2010,03:00").time == TIMES[0]


def test_text_stays_as_it_was_typed(tmp_path):
    text = "Cruise 7\nid;time;lat;N/S;lon;sst;sst\n;UTC;degrees_north;;degrees_east;K;K\n"
    text += '007;2010-07-01T03:00;47,50;S;272,5;1.50;NA\n=1+1;2010-07-13T21:30:15;1;N;2;;"a;\nb"\n'
    found = read_observations(saved(tmp_path, text.encode("utf-16")))
    assert list(found.table) == ["id", "time", "lat", "N/S", "lon", "sst", "sst_7"]
    assert found.table.iloc[:, [0, 2, 5, 6]].values.tolist() == [
        ["007", "47,50", "1.50", "NA"],
        ["=1+1", "1", "", "a;\nb"],
    ]
    assert (found.latitude_deg.tolist(), found.longitude_deg.tolist()) == ([-47.5, 1], [272.5, 2])


def test_a_dataframe_keeps_its_columns_and_their_types():
    frame = pd.DataFrame({"time": TIMES, "lat": np.float32([1, 2]), "lon": [3, 4], "sst": [281.2, np.nan]}, [5, 5])
    found = read_observations(frame)
    pd.testing.assert_frame_equal(found.table, frame.reset_index(drop=True))
    time = frame["time"].dt
    for form in (
        frame,
        frame.set_index("time"),
        frame.set_index("time").rename_axis(None),
        frame.assign(time=time.tz_localize("UTC").dt.tz_convert("Asia/Kolkata")),
        frame.assign(time=time.time, date=time.date),
        frame.assign(time=frame["time"] - time.normalize(), date=time.normalize()),
        frame.assign(time=["2010-07-01T03:00", pd.Timestamp("2010-07-13T22:30:15+01:00")]),
    ):
        np.testing.assert_array_equal(read_observations(form).time, TIMES)


def test_rows_without_a_time_or_a_position_are_left_out_with_a_warning(tmp_path):
    text = b"id,time,lat,lon\na,,1,2\nb,2010-07-01T03:00,NaN,2\nc,2010-07-01T03:00,1,2\n"
    for source in (path := saved(tmp_path, text), pd.read_csv(path, parse_dates=["time"])):
        with pytest.warns(UserWarning, match="(line 2|row 0): .* left out: 2"):
            found = read_observations(source)
        assert (found.table["id"].tolist(), found.time.tolist()) == (["c"], TIMES[:1].tolist())
    with pytest.raises(ValueError, match="line 3: the latitude is -999"):
        read_observations(saved(tmp_path, text.replace(b"NaN", b"-999")))
