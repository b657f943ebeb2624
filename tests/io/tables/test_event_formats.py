"""Event formats keep the type that the file states, and count what they leave out."""

import gzip
from pathlib import Path

import pytest
from obspy import UTCDateTime
from obspy.core.util import get_example_file

from quakesift.core.errors import DataError
from quakesift.io import read_catalog, read_labels

START = UTCDateTime(2024, 3, 1)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", reader=read_catalog):
        (tmp_path / "events").write_bytes(text.encode(encoding))
        return reader(tmp_path / "events")

    return read


def seconds(catalog):
    return (catalog["time"] - START.timestamp).round(3).tolist()


def timed(tag, name, second):
    return f'<{tag} publicID="{name}"><time><value>{START + second}</value></time></{tag}>'


def quakeml(*events, encoding="UTF-8"):
    elements = "".join(
        f'<event publicID="smi:a/e{n}">{body}</event>' for n, body in enumerate(events)
    )
    return (
        f'<?xml version="1.0" encoding="{encoding}"?>'
        '<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:x="urn:x" '
        'xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">'
        f'<eventParameters publicID="smi:a/c">{elements}</eventParameters></q:quakeml>'
    )


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16", "GBK"])
@pytest.mark.parametrize("reader", [read_catalog, read_labels])
def test_quakeml_keeps_types_that_are_not_in_its_list(read, caplog, encoding, reader):
    types = [
        "blast",
        "Ore_pass",
        "爆破",
        "not existing",
        "not reported",
        "Quarry_Blast",
        "null",
        "",
    ]
    events = [
        f"<x:type>no</x:type><type>{name}</type>{timed('origin', n, n)}"
        for n, name in enumerate(types)
    ]
    catalog = read(quakeml(*events, encoding=encoding), encoding, reader)
    assert catalog["label"].tolist() == [*types[:5], "quarry blast", "not reported", ""]
    assert seconds(catalog) == list(range(8))
    assert "Left out" not in caplog.text


def test_gzipped_quakeml(tmp_path):
    text = quakeml(f"<type>blast</type>{timed('origin', 'a', 1)}")
    (tmp_path / "a.xml.gz").write_bytes(gzip.compress(text.encode()))
    assert read_catalog(tmp_path / "a.xml.gz")["label"].tolist() == ["blast"]


def test_an_event_takes_its_preferred_origin_or_first_pick_or_is_counted(read, caplog):
    origins = timed("origin", "a", 1) + timed("origin", "b", 2)
    picks = timed("pick", "p", 9) + timed("pick", "q", 8)
    catalog = read(quakeml(f"<preferredOriginID>b</preferredOriginID>{origins}", "", picks))
    assert seconds(catalog) == [2, 8]
    assert "Left out 1 without a time, the first at event 2" in caplog.text


def test_seiscomp_keeps_its_own_types(read, caplog):
    types = ["not locatable", "duplicate", "blast", "not existing"]
    origins = "".join(timed("origin", f"Origin/{n}", n) for n in range(5))
    events = "".join(
        f'<event publicID="e{n}"><type>{name}</type>'
        f"<originReference>Origin/{n}</originReference></event>"
        for n, name in enumerate(types)
    )
    catalog = read(
        '<seiscomp xmlns="http://geofon.gfz-potsdam.de/ns/seiscomp3-schema/0.13" version="0.13">'
        f"<EventParameters>{origins}{events}</EventParameters></seiscomp>"
    )
    assert (seconds(catalog), catalog["label"].tolist()) == ([0, 1, 2, 3], types)
    assert "Left out 1 of its origins" in caplog.text


def nordic(minute, code):
    return f" 2024  3 1 00{minute:02} 10.0 L{code} 46.100   7.200  3.0  TES".ljust(79) + "1\n"


@pytest.mark.parametrize("between", ["", "\n"], ids=["compact", "blank lines"])
def test_nordic_codes(read, caplog, between):
    catalog = read(between.join(nordic(5 * n, code) for n, code in enumerate("EVQB")) + "\n")
    assert catalog["label"].tolist() == ["explosion", "volcanic event", "earthquake", "B"]
    assert seconds(catalog) == [10, 310, 610, 910]
    assert not caplog.text


def test_nordic_events_that_run_together_are_counted(read, caplog):
    assert len(read(nordic(0, "E") + " A remark".ljust(79) + "3\n" + nordic(9, "E"))) == 1
    assert "Left out 1 of its origins" in caplog.text


def example(name):
    return Path(get_example_file(name)).read_text("utf-8")


@pytest.fixture
def gse2():
    import obspy.io.gse2

    return (
        Path(obspy.io.gse2.__file__).parent / "tests/data/bulletin/gse_2.0_2_events.txt"
    ).read_text()


@pytest.mark.parametrize(("code", "label"), [("kh", "chemical explosion"), ("qb", "qb")])
def test_gse2_codes(read, gse2, code, label):
    catalog = read(gse2.replace("m i ke", f"m i {code}", 1))
    assert catalog["label"].tolist() == [label, "earthquake"]


def test_a_gse2_event_that_obspy_skips_is_counted(read, gse2, caplog):
    assert len(read(gse2.replace("EVENT 280435", "EVENT"))) == 1
    assert "Left out 1 of its 2 events" in caplog.text


@pytest.mark.parametrize(("code", "label"), [("kr", "rock burst"), ("qb", "qb")])
def test_the_prime_origin_gives_the_type_in_isf(read, code, label):
    text = example("19670130012028.isf").replace("m i uk ISC", f"m i {code} ISC")
    assert read(text)["label"].tolist() == [label]


def test_a_long_isf_bulletin_is_refused_as_such(read):
    with pytest.raises(DataError, match=r"IMS1\.0:short"):
        read(example("19670130012028.isf").replace(":short", ":long"))


def test_isf_events_after_the_end_mark_are_counted(read, caplog):
    assert len(read(example("19670130012028.isf") + "\nSTOP\nEvent   840269 Elsewhere\n")) == 1
    assert "Left out 1 of its 2 events" in caplog.text


@pytest.mark.parametrize("label", ["mining event", "ice quake"])
def test_seismic_handlers_types(read, label):
    assert read(example("local2.evt").replace("local quake", label))["label"].tolist() == [label]


def test_faulty_ndk_events_are_counted(read, caplog):
    assert len(read(example("faulty_multiple_events.ndk"))) == 1
    assert "Left out 6 of its 7 events" in caplog.text


def test_the_type_in_fdsn_text(read):
    text = f"#EventID|Time|MagType|EventLocationName|EventType\ne1|{START}|ML|Shaft 2|blast\n"
    assert read(text)["label"].tolist() == ["blast"]


def test_ids_that_end_alike_stay_distinct(read):
    text = quakeml(timed("origin", "o0", 0), timed("origin", "o1", 10))
    catalog = read(text.replace("a/e0", "a/7/1").replace("a/e1", "a/8/1"))
    assert catalog["event_id"].tolist() == ["smi:a/7/1", "smi:a/8/1"]
