import gzip
import io
import struct
import sys
import zipfile
from datetime import UTC, datetime

import openpyxl
import pytest

from quakesift.core.errors import DataError
from quakesift.io import read_catalog

MOMENT = datetime(2024, 3, 15, 14, 5, 49, 750_000, UTC)
END_OF_CHAIN, FREE = -2, -1


def compound_file(name, stream):
    """Build Office's older container with one stream: a header, then sectors of 512 bytes."""

    def entry(name, kind, child, first, size):
        label = (name + "\0").encode("utf-16-le")
        links = struct.pack("<HBBiii", len(label), kind, 1, FREE, FREE, child)
        return label.ljust(64, b"\0") + links + bytes(36) + struct.pack("<iQ", first, size)

    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(16)
    header += struct.pack("<5H6x", 0x3E, 3, 0xFFFE, 9, 6)
    header += struct.pack("<10i", 0, 1, 1, 0, 4096, END_OF_CHAIN, 0, END_OF_CHAIN, 0, 0)
    chains = struct.pack("<10i", -3, END_OF_CHAIN, *range(3, 10), END_OF_CHAIN)
    folder = entry("Root Entry", 5, 1, END_OF_CHAIN, 0) + entry(name, 2, FREE, 2, 4096)
    sectors = header.ljust(512, b"\xff"), chains.ljust(512, b"\xff"), folder.ljust(512, b"\0")
    return b"".join(sectors) + stream.ljust(4096, b"\0")


def xls():
    def record(code, body=b""):
        return struct.pack("<HH", code, len(body)) + body

    def begin(kind):
        return record(0x809, struct.pack("<HH12x", 0x600, kind))

    def text(row, column, words):
        place = struct.pack("<4HB", row, column, 0, len(words), 1)
        return record(0x204, place + words.encode("utf-16-le"))

    def book(sheet_at):
        plain, dated = (record(0xE0, struct.pack("<HH16x", 0, style)) for style in (0, 22))
        listed = record(0x85, struct.pack("<IHBB", sheet_at, 0, 6, 0) + b"events")
        return begin(5) + plain + dated + listed + record(0xA)

    days = (MOMENT - datetime(1899, 12, 30, tzinfo=UTC)).total_seconds() / 86_400
    cells = text(1, 0, "time") + text(1, 1, "类型")
    cells += record(0x203, struct.pack("<3Hd", 2, 0, 1, days)) + text(2, 1, "爆破")
    return compound_file("Workbook", book(len(book(0))) + begin(16) + cells + record(0xA))


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def ods():
    def row(*cells):
        written = "".join(f"<table:table-cell office:value-type={cell}/>" for cell in cells)
        return f"<table:table-row>{written}</table:table-row>"

    def text(words):
        return f'"string" office:string-value="{words}"'

    day, clock = (
        '"date" office:date-value="2024-03-15"',
        '"time" office:time-value="PT14H05M49.75S"',
    )
    rows = row(text("Date"), text("Time"), text("类型")) + row(day, clock, text("爆破"))
    table = f'<table:table table:name="events">{rows}</table:table>'
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f"<office:document-content>{table}</office:document-content>",
        }
    )


def xlsx():
    packed = io.BytesIO()
    openpyxl.Workbook().save(packed)
    return packed.getvalue()


@pytest.mark.parametrize("make", [xls, ods])
def test_xls_and_ods_are_read(tmp_path, make):
    pytest.importorskip("python_calamine")
    (tmp_path / "events").write_bytes(make())
    catalog = read_catalog(tmp_path / "events")
    assert catalog["time"].tolist() == pytest.approx([MOMENT.timestamp()], abs=1e-4)
    assert catalog["label"].tolist() == ["爆破"]


@pytest.mark.parametrize("make", [xls, ods])
def test_without_the_extra_the_message_names_it_and_the_format(tmp_path, monkeypatch, make):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    (tmp_path / "events").write_bytes(make())
    with pytest.raises(DataError, match=rf"an {make.__name__} workbook.*quakesift\[formats\]"):
        read_catalog(tmp_path / "events")


def test_a_damaged_xls(tmp_path):
    pytest.importorskip("python_calamine")
    (tmp_path / "events").write_bytes(xls()[:1100])
    with pytest.raises(DataError, match="damaged xls"):
        read_catalog(tmp_path / "events")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        pytest.param(xlsx()[:900], "damaged workbook", id="truncated zip"),
        pytest.param(zipped({"xl/workbook.xml": "<"}), "damaged xlsx", id="broken XML"),
        pytest.param(compound_file("EncryptedPackage", b""), "password", id="password"),
        pytest.param(zipped({"events.csv": "time"}), "Unpack it", id="zip of a CSV file"),
        pytest.param(gzip.compress(b"time\n" * 99)[:-12], "damaged gzip", id="truncated gzip"),
        pytest.param(b"time,label\n\x01\x02", "binary data", id="binary data"),
    ],
)
def test_the_cause_is_named_and_no_export_to_the_same_format_advised(tmp_path, content, cause):
    (tmp_path / "events").write_bytes(content)
    with pytest.raises(DataError, match=f"events: .*{cause}") as refusal:
        read_catalog(tmp_path / "events")
    assert "save it as" not in str(refusal.value).lower()
