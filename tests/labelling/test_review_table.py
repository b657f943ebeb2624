"""The table of labels loses nothing: neither the user's own cells, nor an answer."""

import csv
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import quakesift
from quakesift.core.records import iso_time
from quakesift.io import ReadOptions
from quakesift.io.tables.editing import EditableTable
from tests.reviewing import answer_questions, find_item, labels_by_name, records_for_fit, true_label
from tests.synthetic import START, trace, waveform, write

TABLE = Path("labels.csv")
USER_TABLE = (
    'Triggers, March\n\nMag;File name;Class;Note\n1,5;event_00.mseed;blast;"two\nlines; ""µ"""\n'
    "007; event_01 ;event;=1+1\n# checked\n;noise_10.mseed;;todo\n2;gone.mseed;noise;"
)


def expected_labels(items):
    return {Path(item.files[0]).name: true_label(item) for item in items}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"], ids=["LF", "CRLF"])
def test_only_the_answered_cells_change(triggers, encoding, line_end):
    TABLE.write_bytes(USER_TABLE.replace("\n", line_end).encode(encoding))
    TABLE.chmod(0o640)
    mode = TABLE.stat().st_mode
    with quakesift.review(triggers, TABLE) as queue:
        queue.label(find_item(queue, "noise_10.mseed"), "Noise")
    with quakesift.review(triggers, TABLE) as queue:
        queue.label(find_item(queue, "event_00.mseed"), "event")
        queue.label(find_item(queue, "blast_04.mseed"), "Sprengung; groß")
    stamped = TABLE.read_bytes().decode(encoding).split(line_end)
    lines = [line.split(";20")[0] if ";20" in line else line for line in stamped]
    expected = USER_TABLE.replace("Note", "Note;labelled_at;chosen_by").replace(
        ";blast;", ";event;"
    )
    expected = expected.replace(";;todo", ";noise;todo") + '\n;blast_04.mseed;"Sprengung; groß";\n'
    assert lines == expected.split("\n")
    assert TABLE.stat().st_mode == mode
    assert labels_by_name() == {
        "event_00.mseed": "event",
        "event_01.mseed": "event",
        "noise_10.mseed": "noise",
        "blast_04.mseed": "Sprengung; groß",
    }


CELL = st.text('ab ,;"\n', max_size=5)


@given(st.lists(st.tuples(CELL, CELL), min_size=1, max_size=5), st.data())
def test_an_edit_changes_one_cell_as_the_csv_module_reads_it(tmp_path_factory, notes, data):
    rows = [["before", "file", "label", "after"]]
    rows += [[first, f"{index}.sac", "old", last] for index, (first, last) in enumerate(notes)]
    path = tmp_path_factory.getbasetemp() / "edited.csv"
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    table = EditableTable(path.read_bytes(), ReadOptions())
    index, text = data.draw(st.integers(1, len(notes))), data.draw(st.text('ab,;"', min_size=1))
    table.set(index, {"label": text})
    rows[index][2] = text
    assert list(csv.reader(table.content().decode().splitlines(keepends=True))) == rows


@pytest.mark.parametrize(
    "label",
    [
        pytest.param("爆破", id="not in the code page"),
        pytest.param("½ Ladung", id="misread as another"),
    ],
)
def test_a_label_that_would_spoil_the_code_page_is_refused(triggers, label):
    TABLE.write_bytes(before := USER_TABLE.encode("cp1252"))
    with quakesift.review(triggers, TABLE) as queue, pytest.raises(ValueError, match="UTF-8"):
        queue.label(queue.next(), label)
    assert TABLE.read_bytes() == before


@pytest.mark.parametrize(
    "rows",
    [
        pytest.param(
            f"time,label\n{iso_time(START + 0.4)},blast\n{iso_time(START + 600.4)},noise\n",
            id="time in one column",
        ),
        pytest.param(
            "year,month,day,hour,minute,second,type\n"
            "2023,11,14,22,13,20.4,blast\n2023,11,14,22,23,20.4,noise\n",
            id="time in six columns",
        ),
        pytest.param("event_id,label\nevent_00,blast\nnoise_10,noise\n", id="event id"),
    ],
)
def test_rows_keyed_by_time_or_id_hold_beside_the_answers(triggers, rows):
    TABLE.write_text(rows)
    with quakesift.review(triggers, TABLE) as queue:
        assert queue.counts() == {"blast": 1, "noise": 1}
        queue.label(find_item(queue, "event_00.mseed"), "event")
        items = answer_questions(queue, 3)
    assert labels_by_name() == expected_labels(items) | {
        "event_00.mseed": "event",
        "noise_10.mseed": "noise",
    }
    assert TABLE.read_text().splitlines()[1:3] == rows.splitlines()[1:]
    # A row typed into the new column must not switch the others off.
    columns = TABLE.read_text().partition("\n")[0].split(",")
    cells = {"file": "noise_19", "label": "pump", "type": "pump"}
    typed = [cells.get(column, "") for column in columns]
    TABLE.write_text(TABLE.read_text() + ",".join(typed) + "\n")
    assert labels_by_name()["noise_10.mseed"] == "noise"


def test_a_row_for_many_events_stays_when_one_of_them_is_corrected(triggers):
    TABLE.write_text("file,label\nnoise,noise\nevent,event\n")
    with quakesift.review(triggers, TABLE) as queue:
        queue.label(find_item(queue, "noise_08.mseed"), "pump")
    labels = labels_by_name()
    assert labels.pop("noise_08.mseed") == "pump" and len(labels) == 17
    assert all(name.startswith(label) for name, label in labels.items())


def test_a_workbook_is_never_rewritten_and_fit_reads_it_with_the_answers(triggers):
    book = openpyxl.Workbook()
    for row in (["file", "label", "split"], ["event_00", "blast", "test"], ["noise_10", "noise"]):
        book.active.append(row)
    book.save("labels.xlsx")
    before = Path("labels.xlsx").read_bytes()
    with quakesift.review(triggers, "labels.xlsx") as queue:
        queue.label(find_item(queue, "event_00.mseed"), "event")
        assert Path("labels.xlsx").read_bytes() == before
        book.active.append(["noise_11", "pump"])
        book.save("labels.xlsx")
        assert queue.counts() == {"event": 1, "noise": 1, "pump": 1}
    records = records_for_fit(table="labels.xlsx")
    assert [(r.label, r.split) for r in records] == [("event", "test"), ("noise", ""), ("pump", "")]


def test_an_edit_between_answers_is_taken_in(triggers):
    with quakesift.review(triggers, TABLE) as queue:
        first, second = answer_questions(queue, 2)
        heading, first_row, second_row = TABLE.read_text().splitlines()
        emptied = first_row.replace(f",{true_label(first)},", ",,")
        renamed = second_row.replace(f",{true_label(second)},", ",pump,")
        TABLE.write_text(f"note,{heading}\nmine,{renamed}\n,{emptied}\n")
        [third] = answer_questions(queue, 1)
    assert labels_by_name() == expected_labels([third]) | {Path(second.files[0]).name: "pump"}
    assert f"mine,{renamed}\n,{emptied}\n" in TABLE.read_text()


@pytest.mark.parametrize("still_open", [True, False], ids=["during the review", "after it"])
def test_saving_an_older_copy_loses_neither_its_edits_nor_the_answers(triggers, still_open, caplog):
    with quakesift.review(triggers, TABLE) as queue:
        items = answer_questions(queue, 2)
        in_spreadsheet = TABLE.read_text()
        items += answer_questions(queue, 3)
        queue.label(items[0], "corrected")
        queue.label(queue.next(), "undone")
        queue.undo()
        edited = f"{in_spreadsheet}{Path(items[4].files[0]).name},theirs\n"
        if still_open:
            TABLE.write_text(edited)
    if not still_open:
        TABLE.write_text(edited)
        records_for_fit()
        assert "may lack the latest answers" in caplog.text
    quakesift.review(triggers, TABLE).close()
    first, *_, last = expected_labels(items)
    assert labels_by_name() == expected_labels(items) | {first: "corrected", last: "theirs"}
    assert "3 of its rows were put right" in caplog.text
    assert caplog.text.count("may lack") == (not still_open)


def test_a_correction_is_put_back_though_the_times_were_reformatted(triggers):
    with quakesift.review(triggers, TABLE) as queue:
        queue.label(item := queue.next(), "first")
        older = re.sub(r"\d{4}-\S+Z", "15.03.2024 14:05", TABLE.read_text())
        queue.label(item, "second")
        TABLE.write_text(older)
    assert list(labels_by_name().values()) == ["second"]


def test_an_undone_answer_leaves_a_later_edit_alone(triggers):
    TABLE.write_text("file,label\nevent_00.mseed,\n")
    with quakesift.review(triggers, TABLE) as queue:
        queue.label(find_item(queue, "event_00.mseed"), "blast")
        queue.undo()
        TABLE.write_text("file,label\nevent_00.mseed,blast\n")
    assert labels_by_name() == {"event_00.mseed": "blast"}


def test_a_row_that_was_undone_and_put_back_is_not_doubled(triggers):
    with quakesift.review(triggers, TABLE) as queue:
        queue.label(item := queue.next(), "first")
        TABLE.write_text(TABLE.read_text())
        queue.undo()
        older = TABLE.read_text()
        queue.label(item, "second")
        TABLE.write_text(older)
        assert queue.counts() == {"second": 1}
        queue.label(item, "third")
        assert queue.next().files != item.files
    assert list(labels_by_name().values()) == ["third"]


def test_ids_count_where_only_unlabelled_rows_name_files(triggers):
    TABLE.write_text("event_id,label,file\nevent_00,blast,\nevent_01,,event_01.mseed\n")
    assert labels_by_name() == {"event_00.mseed": "blast"}


def test_a_deleted_row_stays_deleted_and_a_deleted_table_starts_anew(triggers):
    with quakesift.review(triggers, TABLE) as queue:
        items = answer_questions(queue, 3)
    heading, _, *rest = TABLE.read_text().splitlines(keepends=True)
    TABLE.write_text("".join([heading, *rest]))
    quakesift.review(triggers, TABLE).close()
    assert labels_by_name() == expected_labels(items[1:])
    TABLE.unlink()
    with quakesift.review(triggers, TABLE) as queue:
        assert queue.counts() == {}


@pytest.mark.parametrize("freed", ["during", "after"])
def test_answers_wait_for_a_locked_table(triggers, monkeypatch, caplog, freed):
    def locked(*_):
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as windows, quakesift.review(triggers, TABLE) as queue:
        items = answer_questions(queue, 1)
        windows.setattr(Path, "replace", locked)
        items += answer_questions(queue, 2)
        assert (
            labels_by_name() == expected_labels(items[:1])
            and "Is it open in a spread" in caplog.text
        )
        if freed == "during":
            windows.undo()
    if freed == "after":
        quakesift.review(triggers, TABLE).close()
    assert labels_by_name() == expected_labels(items)


def test_a_table_that_is_broken_meanwhile_is_not_overwritten(triggers):
    with quakesift.review(triggers, TABLE) as queue:
        items = answer_questions(queue, 1)
        whole = TABLE.read_text()
        TABLE.write_text(broken := whole + '"unclosed,pump\n')
        items += answer_questions(queue, 1)
        assert TABLE.read_text() == broken
        TABLE.write_text(whole)
    assert labels_by_name() == expected_labels(items)


def test_two_reviews_share_a_table(triggers):
    with quakesift.review(triggers, TABLE) as first, quakesift.review(triggers, TABLE) as second:
        items = [
            item
            for _ in range(2)
            for queue in (first, second)
            for item in answer_questions(queue, 1)
        ]
    assert labels_by_name() == expected_labels(items) and len(expected_labels(items)) == 4


def test_no_confirmed_answer_is_lost_to_kill_9(triggers):
    script = (
        "import quakesift\nqueue = quakesift.review('triggers', 'labels.csv')\n"
        "while item := queue.next():\n"
        "    queue.label(item, 'seen'); print(item.files[0], flush=True)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as run:
        confirmed = [Path(run.stdout.readline().strip()).name for _ in range(5)]
        run.kill()
    assert set(confirmed) <= labels_by_name().keys()
    with Path(".labels.csv.journal").open("a") as journal:
        journal.write('{"format_version": 1, "at": "20')
    with quakesift.review(triggers, TABLE) as queue:
        answer_questions(queue)
    TABLE.write_text("file,label\n")
    with quakesift.review(triggers, TABLE) as queue:
        assert sum(queue.counts().values()) == 20


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("=cmd()", id="formula"),
        pytest.param("# 1", id="comment mark"),
        pytest.param(" a,b;'\"", id="delimiters and quotes"),
        pytest.param("微震\u3000一", id="wide space"),
        pytest.param("two\nlines\x01", id="control codes"),
        pytest.param("caf\udce9", id="undecodable byte"),
    ],
)
def test_odd_file_names_and_labels_stay_text(triggers, name):
    if sys.platform == "win32" and set(name) & set('"\n\udce9'):
        pytest.skip("Windows allows no such file name")
    (triggers / "event_00.mseed").rename(triggers / f"{name}.mseed")
    with quakesift.review(triggers, TABLE) as queue:
        queue.label(find_item(queue, f"{name}.mseed"), "@SUM(A1)")
    with TABLE.open(encoding="utf-8-sig", newline="") as file:
        [_, row] = csv.reader(file)
    assert not any(cell.startswith(("=", "@")) for cell in row)
    assert labels_by_name() == {f"{name}.mseed": "@SUM(A1)"}
    with quakesift.review(triggers, TABLE) as queue:
        assert queue.counts() == {"@SUM(A1)": 1}


def test_a_column_of_the_users_own_under_our_heading_stays(triggers):
    TABLE.write_text(before := "file,label,Chosen by,Stretch start\nevent_00,blast,Wei,K12+300\n")
    assert labels_by_name() == {"event_00.mseed": "blast"}
    with quakesift.review(triggers, TABLE) as queue:
        queue.label(find_item(queue, "noise_10.mseed"), "噪声")
    assert TABLE.read_text() == before
    assert labels_by_name() == {"event_00.mseed": "blast", "noise_10.mseed": "噪声"}
    assert Path("labels.csv.review.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_rows_that_fit_nothing_and_another_source_are_pointed_out(triggers, caplog):
    TABLE.write_text("file,label\ngone.mseed,blast\n")
    quakesift.review(triggers, TABLE).close()
    assert "fit no record" in caplog.text and "last used with" not in caplog.text
    quakesift.review(triggers.rename("other"), TABLE).close()
    assert "last used with the folder 'triggers'" in caplog.text


def time_rows(*offsets_s):
    return "time,label\n" + "".join(f"{iso_time(START + offset_s)},old\n" for offset_s in offsets_s)


@pytest.mark.parametrize(
    "rows",
    [
        pytest.param("file,label\nev1,old\nev1_b,older\nday,oldest\n", id="by start of name"),
        pytest.param(
            "file,station,label\npair.mseed,A,old\npair.mseed,B,\nday.mseed,,\nev1_S1,,old\n",
            id="by file and station",
        ),
        pytest.param("event_id,label\nev1,\nev1_b,old\n", id="by event id"),
        pytest.param(time_rows(1.7, 100.5, 300.2) + "Total,\n", id="by time"),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_after_any_answers_review_shows_what_fit_reads(tmp_path, monkeypatch, rows, seed):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(seed)
    starts = {
        "ev1_S1": {"A": [0]},
        "ev1_b_S1": {"A": [1.5]},
        "pair": {"A": [100], "B": [100.3]},
        "day": {"A": [200, 300, 400], "B": [300.5]},
    }
    for name, sensors in starts.items():
        traces = [
            trace(waveform("noise", rng), station=station, start=START + offset_s)
            for station, times in sensors.items()
            for offset_s in times
        ]
        write(tmp_path / f"triggers/{name}.mseed", *traces)
    TABLE.write_text(rows)

    def shown(queue):
        queue.counts()
        events = queue.loop.events.all
        return {
            (record.files, record.start_time): event.label
            for event in events
            for record in event.records
        }

    with quakesift.review("triggers", TABLE) as queue:
        events, expected = queue.loop.events.all, shown(queue)
        assert len(events) == 6
        for turn, event in enumerate(rng.choice(events, 6)):
            answer = queue.loop.answer(event, f"new {turn}", "list")
            if turn % 3 == 2:
                queue.loop.undo(answer)
                continue
            answered = {
                (record.files, record.start_time): f"new {turn}" for record in event.records
            }
            expected |= answered
            read = {(record.files, record.start_time): record.label for record in records_for_fit()}
            assert answered.items() <= read.items() <= expected.items() == shown(queue).items()
    with quakesift.review("triggers", TABLE) as queue:
        assert shown(queue) == expected
