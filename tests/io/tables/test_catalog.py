import gzip
from datetime import UTC, date, datetime, time

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy import UTCDateTime, read_events
from obspy.core.event import Catalog, Event, Origin
from obspy.core.util import get_example_file

from quakesift.core.errors import DataError
from quakesift.core.files import write_csv
from quakesift.io import ReadOptions, read_catalog, read_labels

TIMES = [datetime(2024, 3, 15, 14, 5, 9, 250_000, UTC).timestamp(), 1710551119.5]
CLEAN = "time,label\n2024-03-15T14:05:09.25Z,blast\n2024-03-16T01:05:19.5Z,event\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(CLEAN, id="clean"),
        pytest.param(CLEAN.replace(",", ";").replace(".", ","), id="semicolons and decimal commas"),
        pytest.param(CLEAN.replace(",", "\t").replace("\n", "\r\n"), id="tabs and CRLF"),
        pytest.param(
            CLEAN.replace("time,label", " Origin Time (UTC) , EVENT_TYPE "), id="other headings"
        ),
        pytest.param(CLEAN.replace("time,label\n", ""), id="no heading row"),
        pytest.param(CLEAN.replace("label", "Event"), id="labels under Event"),
        pytest.param(
            "Event list, March\nDate:,2024-04-01\n,\n"
            + CLEAN.replace("blast\n", "blast\n\n,\n")
            + "Total,\n",
            id="title, empty rows and total",
        ),
        pytest.param(
            "# list\n#time | label\n2024-03-16 01:05:19.5 | event\n"
            "2024-03-15 14:05:09.25 | blast\n",
            id="comments and unsorted rows",
        ),
        pytest.param(
            "time label\n2024-03-15 14:05:09.25 blast\n2024-03-16 01:05:19.5   event\n",
            id="separated by blanks",
        ),
        pytest.param(
            "Date;Time;Class\n15.03.2024;14:05:09,25;blast\n16.03.2024;01:05:19,5;event\n",
            id="date and time columns",
        ),
        pytest.param(
            "time (UTC+8),type\n2024-03-15 22:05:09.25,blast\n2024-03-16 09:05:19.5,event\n",
            id="zone in the heading",
        ),
        pytest.param(
            "时间,时区,类型\n2024/3/15 22:05:09.25,+08:00,blast\n2024/3/16 1:05:19.5,UTC,event\n",
            id="zone column in Chinese",
        ),
        pytest.param(
            "year,month,day,hour,minute,second,label\n"
            "2024,3,15,14,5,9.25,blast\n2024,3,16,1,5,19.5,event\n",
            id="time in six columns",
        ),
        pytest.param(CLEAN.replace("blast\n", "blast\ntime,label\n"), id="repeated heading row"),
    ],
)
def test_each_spelling_gives_the_clean_catalogue(saved, text):
    catalog = read_catalog(saved(text))
    assert catalog.to_dict("list") == {
        "time": TIMES,
        "event_id": ["", ""],
        "label": ["blast", "event"],
    }


@pytest.mark.parametrize(
    ("encoding", "label", "inferred"),
    [
        ("utf-8-sig", "爆破", False),
        ("utf-16", "تفجير", False),
        ("utf-16-le", "발파", False),
        ("gbk", "爆破", True),
        ("gbk", "岩石破裂", True),
        ("cp949", "발파", True),
        ("cp1252", "séisme", True),
        ("cp1251", "взрыв", True),
    ],
)
def test_encodings_and_no_silent_guess(saved, caplog, encoding, label, inferred):
    assert read_labels(saved(f"file,label\na.sac,{label}\n", encoding))["label"].tolist() == [label]
    assert ("--encoding" in caplog.text) == inferred


@pytest.mark.parametrize(
    ("encoding", "label"), [("cp1250", "wstrząs"), ("cp932", "発破"), ("gbk", "开采")]
)
def test_an_unclear_code_page_needs_the_option(saved, encoding, label):
    path = saved(f"file,label\na.sac,{label}\n", encoding)
    with pytest.raises(DataError, match=r"Line 2.*--encoding"):
        read_labels(path)
    assert read_labels(path, ReadOptions(encoding=encoding))["label"].tolist() == [label]


def test_labels_differing_in_case_and_spaces_are_one_class(saved):
    table = read_labels(saved("file,label\na,Rock  fall\nb, rock fall \nc,ROCK FALL\nd,NA\n"))
    assert table["label"].tolist() == ["rock fall"] * 3 + ["NA"]


def test_a_workbook_with_a_title_a_cover_sheet_and_real_dates(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("events")
    for row in (
        ["March"],
        [],
        [None, "Event ID", "Date", "Time", "Label"],
        [None, 7.0, date(2024, 3, 15), time(14, 5, 9, 250_000), "blast"],
        [None, "008", date(2024, 3, 16), time(1, 5, 19, 500_000), "event"],
    ):
        sheet.append(row)
    book.save(tmp_path / "labels.dat")
    catalog = read_catalog(tmp_path / "labels.dat")
    assert catalog.to_dict("list") == {
        "time": TIMES,
        "event_id": ["7", "008"],
        "label": ["blast", "event"],
    }


@pytest.mark.parametrize(
    "heading",
    [
        pytest.param("", id="no heading row"),
        pytest.param("Aufnahme,Klasse\n", id="unknown heading"),
        pytest.param("id,type\n", id="headed id"),
    ],
)
def test_file_names_are_known_without_their_heading(saved, heading):
    table = read_labels(saved(heading + "a.sac,blast\nb.sac,noise\n"))
    assert table[["file", "label"]].to_numpy().tolist() == [["a.sac", "blast"], ["b.sac", "noise"]]


def test_unclear_times_stop_only_a_table_that_needs_them(saved, caplog):
    assert len(read_labels(saved("id,time,label\nuw1,01/02/2024 3:00,blast\n"))) == 1
    assert "by event id alone" in caplog.text
    with pytest.raises(DataError, match="--date-order"):
        read_labels(saved("id,time,label\n1,01/02/2024 3:00,blast\n"))


def test_a_gzipped_table(tmp_path):
    (tmp_path / "c.csv.gz").write_bytes(gzip.compress(CLEAN.encode()))
    assert read_catalog(tmp_path / "c.csv.gz")["time"].tolist() == TIMES


@pytest.mark.filterwarnings("ignore:No magnitude")
@pytest.mark.parametrize("name", ["QUAKEML", "ZMAP", "CSV", "EVENTTXT"])
def test_formats_that_obspy_writes(tmp_path, name):
    origins = [Origin(time=UTCDateTime(t), latitude=1, longitude=2, depth=3) for t in TIMES]
    events = [
        Event(resource_id=f"smi:mine/e{index}", origins=[origin], event_type="explosion")
        for index, origin in enumerate(origins)
    ]
    Catalog(events).write(tmp_path / "events", name)
    catalog = read_catalog(tmp_path / "events")
    assert catalog["time"].tolist() == pytest.approx(TIMES, abs=1e-3)
    if name == "QUAKEML":
        assert catalog[["event_id", "label"]].to_numpy().tolist() == [
            ["e0", "explosion"],
            ["e1", "explosion"],
        ]


@pytest.mark.parametrize(
    "name", ["nlloc.hyp", "01-0411-15L.S201309", "C200604092050A.ndk", "example.pha"]
)
def test_bulletins_agree_with_obspy(name):
    path = get_example_file(name)
    origins = [event.preferred_origin() or event.origins[0] for event in read_events(path)]
    assert read_catalog(path)["time"].tolist() == sorted(
        origin.time.timestamp for origin in origins
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        pytest.param("", "empty", id="empty"),
        pytest.param(
            "when,label\nyesterday,blast\n",
            "No column is headed 'time'. It has: when, label",
            id="no time column",
        ),
        pytest.param("time\n01/02/2024 12:00\n", "Line 2.*--date-order", id="ambiguous date"),
        pytest.param(CLEAN + "soon,blast\n", "Line 4: 'soon'", id="invalid time"),
        pytest.param(CLEAN.replace("09.25Z", "09,25Z"), "Line 2 has 3 cells", id="too many cells"),
        pytest.param(
            CLEAN.replace("blast", '"blast'), "Line 2 has a quotation mark", id="unclosed quote"
        ),
        pytest.param(
            CLEAN.replace("time", "local time"), "--timezone", id="local time without a zone"
        ),
        pytest.param(
            "time,Time\n2024-03-15 1:00,2024-03-15 2:00\n", "Two columns", id="duplicate heading"
        ),
        pytest.param("<?xml version='1.0'?><quakeml", "not valid QuakeML", id="truncated XML"),
    ],
)
def test_refusals_name_the_file_and_the_cause(saved, text, cause):
    with pytest.raises(DataError, match=f"table.csv.*{cause}"):
        read_catalog(saved(text))


def test_rows_without_a_time_are_counted(saved, caplog):
    assert len(read_catalog(saved(CLEAN + ",noise\n"))) == 2
    assert "Left out 1 without a time, the first at line 4" in caplog.text


WORDS = st.text("abcXYZ爆é=+-@,;\"'<#/ 1", min_size=1, max_size=8).map(
    lambda text: " ".join(text.split())
)


@given(names=st.lists(WORDS.filter(bool), min_size=1, max_size=5), label=WORDS.filter(bool))
def test_a_table_we_wrote_reads_back(tmp_path_factory, names, label):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    table = pd.DataFrame(
        {"file": [f"{name}.sac" for name in names], "sensor": "01", "label": label + "x"}
    )
    write_csv(path, table)
    assert read_labels(path)[list(table)].to_dict("list") == table.to_dict("list")


def test_real_catalogues(real_data):
    brady = read_catalog(real_data / "brady/files/TemplateCatalog")
    assert (len(brady), brady["time"][0]) == (59, UTCDateTime("2014-03-02T08:32:23.003").timestamp)
    pnw = read_catalog(real_data / "pnw/files/pnsn_comcat_2018-2022.csv").set_index("event_id")
    assert pnw.loc["uw60139008"].tolist() == [1514980694.57, "earthquake"]
