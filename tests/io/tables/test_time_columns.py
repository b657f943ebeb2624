"""A time spread over columns, with a heading row or without."""

from datetime import UTC, datetime

import pytest

from quakesift.core.errors import DataError
from quakesift.io import ReadOptions, read_catalog, read_labels

MOMENT = datetime(2024, 3, 15, 14, 5, 49, 750_000, UTC).timestamp()
HYPODD = "701 46.1 7.2 3.1 10.0 -5.0 2.0 3.0 3.0 9.0 2024 3 15 14 5 49.750 0.4"
HYPOINVERSE = "202403151405497546  600  7E1200  310  0  9"


@pytest.fixture
def read(tmp_path):
    def read(text, reader=read_catalog, **options):
        (tmp_path / "events.txt").write_text(text + "\n", "utf-8")
        return reader(tmp_path / "events.txt", ReadOptions(**options))

    return read


def offsets(catalog):
    """Seconds from `MOMENT` to each event, to the microsecond."""
    return pytest.approx((catalog["time"] - MOMENT).tolist(), abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(
            "ID,YR,MO,DY,HR,MI,SC,MAG\n1,2024,3,15,14,5,49.75,0.4", id="two-letter headings"
        ),
        pytest.param(
            "Year,Month,Day,Hour,Minute,Second,Millisecond,Mw\n2024,3,15,14,5,49,750,0.4",
            id="millisecond column",
        ),
        pytest.param("Date,Time,mSec,Mw\n2024-03-15,14:05:49,750,0.4", id="mSec"),
        pytest.param("Date,Time,Ms,ms\n2024-03-15,14:05:49,4.2,750", id="Ms beside ms"),
        pytest.param("Date,Time,MS\n2024-03-15,14:05:49,750", id="MS as milliseconds"),
        pytest.param("Date,Time,Ms\n2024-03-15,14:05:49.75,4.2", id="Ms as magnitude"),
        pytest.param("Date,Time,Time (ms)\n2024-03-15,14:05:49,750", id="unit in brackets"),
        pytest.param("origin_time,origin_time_us\n2024-03-15 14:05:49,750000", id="unit as suffix"),
        pytest.param(
            "timestamp_sec,timestamp_ns\n1710511549,750000000", id="POSIX seconds and nanoseconds"
        ),
        pytest.param("time_ms,label\n1710511549750,blast", id="POSIX milliseconds"),
        pytest.param("time,hundredths\n2024-03-15T22:05:49+08:00,75", id="hundredths"),
        pytest.param("time,frac\n2024-03-15 14:05:49,.75", id="decimal fraction"),
        pytest.param("time,ms\n2024-03-15 14:05:49.750,750", id="repeated fraction"),
        pytest.param("time,sec\n2024-03-15 14:05:50,49.75", id="seconds with more digits"),
        pytest.param("Date;Time;Sec\n15.03.2024;14:05;49,75", id="decimal comma"),
        pytest.param("X,Y,Z,Y,M,D,H,M,S,M\n1,2,3,24,3,15,14,5,49.75,0.4", id="one-letter headings"),
        pytest.param("MM DD YYYY HH MM SS.SS\n03 15 2024 14 05 49.75", id="formats as headings"),
        pytest.param(
            "Year,Month,Date,Hr,Mn,Secs\n2024,Mar,15,14,5,49.75", id="Date as day of month"
        ),
        pytest.param(
            "year,month,day,hour,min,sec,dt\n2024.0,3.0,15.0,14.0,5.0,49.75,0.02",
            id="parts as floats",
        ),
        pytest.param("year,month,day,hour,min,sec\n2024,3,15,14,6,-10.25", id="negative seconds"),
        pytest.param(
            "origin_year,origin_month,origin_day,origin_hour,origin_min,origin_sec\n"
            "2024,3,15,14,5,49.75",
            id="prefixed parts",
        ),
        pytest.param(
            "年,月,日,时(北京时间),分,秒,毫秒\n2024,3,15,22,5,49,750", id="Chinese with zone"
        ),
        pytest.param("Año;Mes;Día;Hora;Minuto;Segundo\n2024;3;15;14;5;49,75", id="Spanish"),
        pytest.param(
            "YR;MO;DY;HR;MI;SC\n--;--;--;--;--;--\n2.024;3;15;14;5;４９．７５",
            id="rule and full-width digits",
        ),
        pytest.param("year,jday,hour,minute,second\n2024,75,14,5,49.75", id="jday"),
        pytest.param("Year,Day,Time\n2024,075,14:05:49.75", id="Day as day of year"),
        pytest.param("year,doy,seconds of day\n2024,75,50749.75", id="seconds of day"),
        pytest.param("date,time (s)\n2024075,50749.75", id="packed day of year"),
        pytest.param("date,time\n20240315,140549750", id="packed date and clock"),
        pytest.param("DATE HRMN SEC\n20240315 1405 49.75", id="HRMN"),
        pytest.param("yymmdd,hhmmsscc\n240315,14054975", id="hhmmsscc"),
        pytest.param(
            "#YYY/MM/DD HH:mm:SS.ss ET MAG EVID\n2024/03/15 14:05:49.75 eq 0.4 7",
            id="commented headings",
        ),
        pytest.param("Date,Time,AM/PM\n2024-03-15,2:05:49.75,PM", id="AM or PM column"),
        pytest.param("Time,Offset\n2024-03-15 22:05:49.75,+08:00", id="offset column"),
        pytest.param("time,utc_offset\n2024-03-15 22:05:49.75,8", id="offset in hours"),
        pytest.param("Time zone: UTC+8\ntime,mag\n2024-03-15 22:05:49.75,1", id="zone in title"),
        pytest.param(
            "Date,Time,Mag\ndd/mm/yy,hh:mm:ss.sss,ML\n15/03/24,14:05:49.75,1", id="row of units"
        ),
        pytest.param("Time,Timestamp\n14:05:49,1710511549.75", id="timestamp beside clock"),
    ],
)
def test_every_part_of_the_time_is_used(read, caplog, text):
    assert offsets(read(text)) == [0]
    assert not caplog.text


def test_fractions_are_numbers_and_may_count_on_from_each_other(read):
    rows = "time,ms,us\n2024-03-15 14:05:49,5,250\n2024-03-15 14:05:49,750,"
    assert offsets(read(rows)) == [-0.74475, 0]


def test_a_clock_keeps_its_lost_zeros(read):
    assert offsets(read("date,time\n20240315,549.75\n20240315,140549.75")) == [-14 * 3600, 0]


@pytest.mark.parametrize(
    ("text", "named", "offset"),
    [
        pytest.param(
            "year,month,day,hour,minute,Sn,mag\n2024,3,15,14,5,49.75,1",
            "'Sn'",
            -49.75,
            id="unknown heading after minutes",
        ),
        pytest.param(
            "time,mag,whole secs\n2024-03-15 14:05,1,49",
            "'whole secs'",
            -49.75,
            id="heading suggests seconds",
        ),
        pytest.param(
            "Date,Time,Tsd\n2024-03-15,14:05:49,750",
            "'Tsd'",
            -0.75,
            id="unknown heading after seconds",
        ),
        pytest.param(
            "time,fraction\n2024-03-15 14:05:49,75", "'fraction'", -0.75, id="fraction above one"
        ),
        pytest.param(
            "time,msec\n2024-03-15 14:05:49,7500", "'msec'", -0.75, id="too many milliseconds"
        ),
        pytest.param("time,Ms\n2024-03-15 14:05:49,5", "'Ms'", -0.75, id="Ms may be milliseconds"),
        pytest.param(
            "time,msec\n2024-03-15 14:05:49.75,120", "'msec'", 0, id="conflicting fraction"
        ),
        pytest.param(
            "time,seconds\n2024-03-15 14:05:49.75,2.5", "'seconds'", 0, id="conflicting seconds"
        ),
        pytest.param(
            "time,seconds\n2024-03-15 14:05:00,49.75",
            "'seconds' is added",
            0,
            id="seconds added to whole minutes",
        ),
        pytest.param("2024-03-15 14:05:49.75 CST", "'CST'", 0, id="zone abbreviation"),
        pytest.param(
            "date,time,sec\n2024-03-15,14:05,n/a",
            "'sec' has no value",
            -49.75,
            id="missing seconds",
        ),
        pytest.param("2024-03-15 14:05:49 750", "starts 750", -0.75, id="column without heading"),
    ],
)
def test_a_doubtful_column_is_named(read, caplog, text, named, offset):
    assert offsets(read(text)) == [offset]
    assert named in caplog.text


@pytest.mark.parametrize("heading", ["Mw", "depth", "duration_ms", "nsta", "PPV (mm/s)", "X"])
def test_other_columns_beside_the_time_raise_no_warning(read, caplog, heading):
    assert offsets(read(f"time,{heading}\n2024-03-15 14:05,12")) == [-49.75]
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "event_id"),
    [
        pytest.param(HYPODD + " 9 8 7 0 0.01 0.04 1", "701", id="hypoDD reloc"),
        pytest.param(HYPODD + " 1", "701", id="hypoDD loc"),
        pytest.param(
            "20240315  14054975  46.1  7.2  3.1  0.4  0.1  0.2  0.04  701",
            "701",
            id="hypoDD event.dat",
        ),
        pytest.param(
            "2024  3 15 14  5 49.750  701 46.1 7.2 3.1 0.4" + " 1" * 14, "701", id="GrowClust"
        ),
        pytest.param("7.2 46.1 2024.203 3 15 0.4 3.1 14 5 49.75", "", id="ZMAP with blanks"),
        pytest.param("7.2\t46.1\t2024.203\t3\t15\t0.4\t3.1\t14\t5\t49.75", "", id="ZMAP with tabs"),
        pytest.param(
            " DATE    ORIGIN    LAT N    LONG E\n24 315 14 5 49.75 46- 6.00   7-12.00   3.10",
            "",
            id="HYPO71",
        ),
        pytest.param("20240315 1405 49.75 46  6.00   7E12.00   3.10", "", id="HYPO71 with century"),
        pytest.param(
            "240315 1405 49.75 46.1000N   7.2000E   3.10   0.40 0\nS01 P0  1.52S01 S0  2.85\n",
            "",
            id="VELEST",
        ),
        pytest.param(
            HYPOINVERSE.ljust(136) + "       701\nS01  XX  HHZ IPU0202403151405 5127\n",
            "701",
            id="HYPOINVERSE archive",
        ),
        pytest.param("2024-03-15 2:05:49.75 PM", "", id="12-hour clock"),
        pytest.param("2024-03-15 14:05:49,75;0,4", "", id="decimal commas"),
    ],
)
def test_the_layouts_of_location_programs(read, caplog, text, event_id):
    catalog = read(text)
    assert (offsets(catalog), catalog["event_id"].tolist()) == ([0], [event_id])
    assert not caplog.text


@pytest.mark.parametrize(
    "text",
    [
        pytest.param("% origins\n7 2024 03 15 14 05 49.75 46.1 7.2", id="after an id"),
        pytest.param("2024\t3\t15\t14\t5\t49.75\t46.1\t7.2\t3.1\t0.4", id="tabs"),
        pytest.param(
            "2.024e+03 3.0e+00 1.5e+01 1.4e+01 5.0e+00 4.975e+01", id="scientific notation"
        ),
        pytest.param("2024;3;15;14;5;49,75;0,4", id="decimal commas"),
        pytest.param("2024 3 15 14 5 49.75 event", id="with a label"),
        pytest.param("2024 075 14 05 49.75", id="day of year"),
        pytest.param("2024 03 15 14:05:49.75", id="clock with colons"),
        pytest.param("15 3 2024 14 5 49.75", id="day first"),
        pytest.param("2024/03/15 14 05 49.75", id="date with slashes"),
        pytest.param("20240315 140549.75 46.1", id="packed date and clock"),
        pytest.param("e1,1710511549.75,0.4", id="POSIX time"),
    ],
)
def test_a_guess_at_bare_numbers_is_shown(read, caplog, text):
    assert offsets(read(text)) == [0]
    assert "no heading row" in caplog.text


def test_a_long_decimal_year_gives_the_fraction_of_a_second(read):
    year = 2024 + (MOMENT - datetime(2024, 1, 1, tzinfo=UTC).timestamp()) / (366 * 86_400)
    catalog = read(f"7.2\t46.1\t{year:.12f}\t3\t15\t0.4\t3.1\t14\t5\t49")
    assert catalog["time"][0] - MOMENT == pytest.approx(0, abs=1e-4)


def test_a_headless_table_keeps_its_classes(read):
    table = read("2024 3 15 14 5 49.75 event\n2024 3 15 14 5 60.00 blast", read_labels)
    assert (offsets(table), table["label"].tolist()) == ([0, 10.25], ["event", "blast"])


def test_a_short_year_among_bare_numbers_needs_the_option(read):
    with pytest.raises(DataError, match="--date-order dmy or --date-order ymd"):
        read("24 3 15 14 5 49.75 46.1")
    assert offsets(read("24 3 15 14 5 49.75 46.1", date_order="ymd")) == [0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        pytest.param("1 46.1 7.2\n2 46.2 7.3", "no heading row", id="no time"),
        pytest.param("\t".join("1234567891"), "no heading row", id="ten numbers unlike ZMAP"),
        pytest.param(
            "2024 3 15 14 5 49.75 2024 3 15 14 5 52.25",
            "more than one set of columns",
            id="two times",
        ),
        pytest.param(
            "7.2 46.1 2024 3 15 14 5 9 3 1",
            "more than one set of columns",
            id="ZMAP or a plain time",
        ),
        pytest.param(
            "date,time\n2024-03-15,50549",
            "more than one time of day.*hhmmss",
            id="ambiguous packed clock",
        ),
        pytest.param(
            "year,day,hour,minute\n2024,15,14,5", "No column is headed 'month'", id="no month"
        ),
        pytest.param(
            "year,doy,hour,minute\n2023,366,14,5",
            "Line 2.*not a date",
            id="day 366 in a common year",
        ),
        pytest.param(
            "year,month,day,hour,min,sec\n2024,3,15,14,5,4975",
            "Line 2.*'4975'",
            id="seconds out of range",
        ),
        pytest.param(
            f"{HYPOINVERSE}\n2024031514", "Line 2 is not laid out", id="truncated HYPOINVERSE line"
        ),
    ],
)
def test_refusals(read, text, cause):
    with pytest.raises(DataError, match=f"events.txt.*{cause}"):
        read(text)


def test_real_catalogues_are_read_as_they_are(real_data, caplog):
    ridgecrest = read_catalog(real_data / "ridgecrest/files/catalog_scsn.csv")
    assert ridgecrest["time"][0] == datetime(2019, 7, 4, 17, 2, 55, 340_000, UTC).timestamp()
    rutford = read_catalog(real_data / "rutford/files/rutford_icequakes_gc150_coa55.csv")
    assert rutford.iloc[0].tolist() == [1232409602.564, "20090120000002544", ""]
    assert not caplog.text


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(
            "Time (local),Time (UTC)\n2024-03-15 22:05:49.75,2024-03-15 14:05:49.75",
            id="UTC beside local",
        ),
        pytest.param(
            "time,time_utc\n2024-03-15 22:05:49.75,2024-03-15 14:05:49.75", id="UTC suffix"
        ),
        pytest.param(
            "Date,Time,UTC Date,UTC Time\n2024-03-16,00:05:49.75,2024-03-15,14:05:49.75",
            id="UTC date and time",
        ),
        pytest.param(
            "date,hour,min,sec,1/100 s\n2024-03-15,14,5,49,75", id="hundredths as 1/100 s"
        ),
        pytest.param("epoch,nanos\n1710511549,750000000", id="epoch and nanoseconds"),
    ],
)
def test_the_most_exact_columns_give_the_time(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert read_catalog(tmp_path / "a.csv").time.tolist() == [1710511549.75]
