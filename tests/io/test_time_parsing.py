"""Dates and times are parsed in many notations, and never by guessing."""

from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from quakesift.core.errors import ConfigError, DataError
from quakesift.io import ReadOptions
from quakesift.io.time_parsing import parse_times

MOMENT = datetime(2024, 3, 15, 14, 5, 9, 250_000, UTC).timestamp()


def parse(*texts, **options):
    return parse_times(texts, ReadOptions(**options)).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-15T14:05:09.25Z",
        "2024-03-15t14:05:09,250z",
        "2024/3/15 14:05:09.250 UTC",
        "2024.03.15 14:05:09:250",
        "2024-03-15 22:05:09.25+08:00",
        "2024-03-15 09:05:09.25 -0500",
        "2024-03-15 22:05:09.25 GMT+8",
        "2024-03-15 15:05:09.25 Europe/Warsaw",
        "15/03/2024 14:05:09.25",
        "3/15/2024 2:05:09.25 PM",
        "15-Mar-2024 14:05:09.25",
        "March 15th, 2024 2:05:09.25 p.m.",
        "Fri, 15 Mar 2024 14:05:09.25 GMT",
        "Fri Mar 15 14:05:09.25 2024",
        "2024年3月15日 14时05分09.25秒",
        "2024/3/15 下午2:05:09.25",
        "2024. 3. 15. 오후 2:05:09.25",
        "20240315140509.25",
        "20240315140509250",
        "20240315_140509.25",
        "20240315T140509.25Z",
        "2024-075T14:05:09.25",
        "1710511509.25",
        "1710511509,25",
        "1710511509250",
        "1710511509250000000",
    ],
)
def test_spellings(text):
    assert parse(text) == pytest.approx([MOMENT], abs=1e-6)


def test_one_clear_date_settles_the_order_for_its_column():
    assert parse("01/02/2024 00:00", "13/02/2024 00:00") == parse(
        "2024-02-01 0:00", "2024-02-13 0:00"
    )


@pytest.mark.parametrize(
    ("order", "iso_date"), [("dmy", "2003-02-01"), ("mdy", "2003-01-02"), ("ymd", "2001-02-03")]
)
def test_the_option_settles_an_ambiguous_order(order, iso_date):
    assert parse("01/02/03 12:00", date_order=order) == parse(f"{iso_date} 12:00")


def test_a_written_zone_beats_the_option():
    times = parse("2024-03-15 22:05:09.25", "2024-03-15 14:05:09.25Z", timezone="Asia/Shanghai")
    assert times == [MOMENT, MOMENT]


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        pytest.param(
            ["01/02/2024 12:00"], "--date-order dmy or --date-order mdy", id="ambiguous order"
        ),
        pytest.param(
            ["13/02/2024 12:00", "02/13/2024 12:00"],
            "one order of day and month",
            id="mixed orders",
        ),
        pytest.param(["2024-02-30 12:00"], "not a date", id="no such day"),
        pytest.param(["2024-03-15 12:00 CST"], "not a date", id="zone abbreviation"),
        pytest.param(["05:09.3"], "not a date", id="no date"),
        pytest.param(["45366.587"], "not a date", id="spreadsheet day number"),
        pytest.param(["2024-03-15"], "no time of day", id="no clock"),
        pytest.param(["2024-10-27 02:30 Europe/Warsaw"], "summer time", id="repeated hour"),
    ],
)
def test_refusals(texts, cause):
    with pytest.raises(DataError, match=cause):
        parse(*texts)


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"rate": 0}, id="zero rate"),
        pytest.param({"rate": float("nan")}, id="NaN rate"),
        pytest.param({"encoding": "hex"}, id="not a text encoding"),
        pytest.param({"timezone": "CST"}, id="zone abbreviation"),
        pytest.param({"date_order": "dym"}, id="unknown date order"),
    ],
)
def test_bad_options(options):
    with pytest.raises(ConfigError):
        ReadOptions(**options)


@given(
    moment=st.datetimes(datetime(1975, 1, 1), datetime(2060, 1, 1)),
    spelling=st.sampled_from(
        [
            ("%Y-%m-%dT%H:%M:%S.%f", None),
            ("%d.%m.%Y %H:%M:%S,%f", "dmy"),
            ("%m/%d/%y %I:%M:%S.%f %p", "mdy"),
            ("%d %B %Y %H:%M:%S.%f", None),
            ("%Y%m%d%H%M%S.%f", None),
        ]
    ),
)
def test_round_trip(moment, spelling):
    expected = moment.replace(tzinfo=UTC).timestamp()
    time_format, date_order = spelling
    times = parse(moment.strftime(time_format), date_order=date_order)
    assert times == pytest.approx([expected], abs=1e-6)
