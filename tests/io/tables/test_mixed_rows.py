"""A pick is never counted as an event without a warning."""

import pytest

from quakesift.core.errors import DataError
from quakesift.io import ReadOptions, read_catalog
from quakesift.io.tables.catalog import drop_repeated_events

START = 1709251200  # 2024-03-01
EVENTS = [10, 310, 610]


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "events.txt").write_text(text, "utf-8")
        catalog = drop_repeated_events(
            read_catalog(tmp_path / "events.txt", ReadOptions(**options))
        )
        return catalog.assign(time=(catalog["time"] - START).round(3))

    return read


def for_three_events(*lines):
    """Repeat `lines` per event. {t} is its time to the minute, {m} its minute, {n} its index."""
    block = "".join(f"{line}\n" for line in lines)
    return "".join(block.format(t=f"2024-03-01 00:{5 * n:02}", n=n, m=5 * n) for n in range(3))


SNUFFLER = "# Snuffler Markers File Version 0.2\n"
EVENT = "event: {t}:10.0000  0 h{n}= 1.0 1.0 2000.0 1.2 None ev{n} 'Shaft 2'"
PHASE = "phase: {t}:10.1000  0 XX.S1..EHZ h{n}= {t}:10.0000 P None False"


@pytest.mark.parametrize(
    "text",
    [
        SNUFFLER + for_three_events(EVENT, PHASE, PHASE),
        for_three_events(PHASE, EVENT),
        SNUFFLER + for_three_events(EVENT.replace("  0", " {t}:12.0000 2.0 0")),
    ],
    ids=["plain", "no title", "spans"],
)
def test_snuffler_markers_give_their_events(read, caplog, text):
    catalog = read(text, timezone="+08:00")
    assert catalog["time"].tolist() == EVENTS
    assert catalog["event_id"].tolist() == ["ev0", "ev1", "ev2"]
    assert not caplog.text


def test_other_markers_are_counted(read, caplog):
    stray = "phase: {t}:40.0000 0 XX.S1..EHZ None None None P None False"
    assert (
        read(SNUFFLER + for_three_events(EVENT, "{t}:30.0000 0 None", stray))["time"].tolist()
        == EVENTS
    )
    assert "Left out 6 of its markers" in caplog.text


@pytest.mark.parametrize("above", ["", "\n", "\ufeff"], ids=["plain", "blank line", "mark"])
def test_hypodds_phase_file(read, above):
    event = "# 2024 3 1 0 {m} 10.00 46.1 7.2 3.0 0.4 0.1 0.1 0.02 70{n}"
    catalog = read(above + for_three_events(event, "S1 0.5 1.0 P", "S1 0.9 1.0 S"))
    assert (catalog["time"].tolist(), catalog["event_id"][0]) == (EVENTS, "700")


@pytest.mark.parametrize(
    ("text", "label"),
    [
        pytest.param(
            "event_id,phase,time\n" + for_three_events("e{n},P,{t}:10", "e{n},S,{t}:11"),
            "",
            id="event id",
        ),
        pytest.param(
            "event_id,type,time\n" + for_three_events("e{n},P,{t}:10", "e{n},S,{t}:11"),
            "",
            id="phases under type",
        ),
        pytest.param(
            "origin time,station,phase\n" + for_three_events("{t}:10,A,P", "{t}:10,B,P"),
            "",
            id="origin time",
        ),
        pytest.param(
            "id,label,phase,time\n" + for_three_events("e{n},blast,,{t}:10", "e{n},,P,{t}:11"),
            "blast",
            id="label on the event row",
        ),
        pytest.param(
            "id,type,time\n" + for_three_events("e{n},event,{t}:10", "e{n},pick,{t}:11"),
            "event",
            id="event and pick rows",
        ),
    ],
)
def test_picks_that_name_their_event_count_once(read, caplog, text, label):
    catalog = read(text)
    assert (catalog["time"].tolist(), set(catalog["label"])) == (EVENTS, {label})
    assert "3 of its 6 rows repeat" in caplog.text


def test_picks_of_no_event_are_counted(read, caplog):
    text = "event_id,phase,time\n" + for_three_events("{n},P,{t}:10", "{n},S,{t}:11", "-1,P,{t}:40")
    assert read(text)["time"].tolist() == EVENTS
    assert "Left out 3 picks" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(SNUFFLER + for_three_events(PHASE), id="Snuffler picks only"),
        pytest.param(
            "station,phase,time\n" + for_three_events("A,P,{t}:10", "A,S,{t}:18"),
            id="P and S at one station",
        ),
        pytest.param(
            "station,phase,time\n" + for_three_events("A,P,{t}:10", "B,P,{t}:10.2"),
            id="P at two stations",
        ),
        pytest.param(
            "id,timestamp,type\n" + for_three_events("A,{t}:10,p", "A,{t}:11,s"),
            id="id is a station",
        ),
        pytest.param(
            "id,phase,time\n" + for_three_events("{n}1,P,{t}:10", "{n}2,S,{t}:11"),
            id="id is unique per pick",
        ),
        pytest.param(
            "record type,time\n" + for_three_events("origin,{t}:10", "pick,{t}:11"),
            id="origin and pick rows",
        ),
        pytest.param(
            for_three_events("E {t}:10 46.1 7.2", "R {t}:11 S1 P", "R {t}:12 S1 S"),
            id="tags and phases",
        ),
        pytest.param(
            for_three_events("E {t}:10 46.1 7.2 3", "P {t}:11 S1 0.5"), id="one-letter tags"
        ),
        pytest.param(
            for_three_events("EVENT {t}:10 46.1 7.2", "PHASE {t}:11 S1 0.5"), id="word tags"
        ),
        pytest.param(
            for_three_events(
                "A ? ? ? P U 20240301 00{m:02} 10.5 GAU", "B ? ? ? P U 20240301 00{m:02} 10.7 GAU"
            ),
            id="NonLinLoc observations",
        ),
    ],
)
def test_picks_that_nothing_groups_are_refused(read, text):
    with pytest.raises(DataError, match=r"events.txt.*picks.*(event_id|event marker)"):
        read(text)


def test_close_rows_of_several_sensors_get_a_warning(read, caplog):
    assert len(read("station,time\n" + for_three_events("A,{t}:10", "B,{t}:10.2"))) == 6
    assert "may be picks" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "station,phase,time\n" + for_three_events("A,P,{t}:10", "A,P,{t}:11"),
        "label,time\n" + for_three_events("P,{t}:10", "S,{t}:30"),
        "station,time\n" + for_three_events("A,{t}:10", "B,{t}:30"),
    ],
    ids=["one station's onsets", "classes", "first station"],
)
def test_one_row_per_event_is_no_table_of_picks(read, caplog, text):
    assert len(read(text)) == 6
    assert not caplog.text


def test_events_above_the_heading_are_counted(read, caplog):
    title = "Exported:,2024-04-01 10:00\n"
    assert (
        len(
            read(
                title
                + for_three_events("{t}:10,blast")
                + "time,label\n"
                + for_three_events("{t}:30,blast")
            )
        )
        == 3
    )
    assert "Left out 3 dated rows above the heading, the first at line 2" in caplog.text


def test_a_zone_in_brackets_is_no_column_of_its_own(read):
    catalog = read("time (UTC) label\n" + for_three_events("{t}:10 blast"))
    assert (catalog["time"].tolist(), set(catalog["label"])) == (EVENTS, {"blast"})


@pytest.mark.parametrize(
    "words",
    [
        pytest.param("type event P S", id="P and S"),
        pytest.param("phase origin Pg IAML", id="Pg and IAML"),
        pytest.param("Typ Ereignis Einsatz Einsatz", id="German"),
        pytest.param("类型 事件 P波 S波", id="Chinese"),
    ],
)
def test_events_among_picks_that_nothing_groups_are_refused(read, words):
    heading, *kinds = words.split()
    rows = [f"{{t}}:10.{tenth},{kind}" for tenth, kind in enumerate(kinds)]
    with pytest.raises(DataError, match="nothing groups them"):
        read(f"time,{heading}\n" + for_three_events(*rows))
