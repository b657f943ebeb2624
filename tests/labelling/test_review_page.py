"""The page, in a real Chromium."""

import os
from pathlib import Path

import pytest
from playwright.sync_api import expect

import quakesift
from benchmarks.browser import find_chromium, open_chromium, run_review_server, wait_until_idle
from tests.reviewing import labels_by_name

KEYS = {"event": "1", "blast": "2", "noise": "3"}
COMMAND = ("triggers", "--labels", "labels.csv")
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    if not find_chromium() and not os.environ.get("CI"):
        pytest.skip("needs Chromium: apt-get install chromium")
    with open_chromium() as started:
        yield started


@pytest.fixture
def visit(browser):
    """Yield a function that opens a tab. Then check for script errors and outside requests."""
    context, errors = browser.new_context(viewport={"width": 1400, "height": 850}), []

    def tab(address):
        page = context.new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda sent: sent.url.startswith(address) or errors.append(sent.url))
        page.goto(address)
        return wait_until_idle(page)

    yield tab
    context.close()
    assert errors == []


def press(page, key):
    page.keyboard.press(key)
    wait_until_idle(page)


def shown_file(page):
    return page.inner_text("#files")


def answer_questions(page, count):
    names = []
    for _ in range(count):
        names.append(shown_file(page))
        press(page, KEYS[names[-1][:5]])
    return {name: name[:5] for name in names}


def canvas_image(page, canvas="#traces"):
    return page.eval_on_selector(canvas, "canvas => canvas.toDataURL()")


def test_label_undo_restart_train_and_predict(triggers, visit):
    with run_review_server(*COMMAND) as (process, address):
        page = visit(address)
        answers = answer_questions(page, 6)
        mistaken = shown_file(page)
        press(page, KEYS["noise" if mistaken.startswith("event") else "event"])
        assert labels_by_name().keys() == {*answers, mistaken}
        following = shown_file(page)
        press(page, "u")
        assert (shown_file(page), labels_by_name()) == (mistaken, answers)
        answers |= answer_questions(page, 1)
        assert shown_file(page) == following
        press(page, "s")
        assert shown_file(page) != following
        answers |= answer_questions(page, 1)
        process.kill()
        expect(page.locator("#banners")).to_contain_text("The review has ended")
    assert labels_by_name() == answers

    with run_review_server(*COMMAND, "--out", "site.qsm", "--budget", 10) as (_, new_address):
        assert new_address.split("/")[3] != address.split("/")[3]
        page = visit(new_address)
        expect(page.locator("#progress")).to_contain_text("8 of 20 events labelled")
        answers |= answer_questions(page, 9)
        page.click("#train")
        expect(page.locator("#train-progress")).to_be_visible()
        answers |= answer_questions(page, 1)
        expect(page.locator("#accuracy")).to_contain_text("95% interval")
        expect(page.locator("#report")).to_be_visible(timeout=240_000)
        with page.context.expect_page() as opened:
            page.click("#report")
        expect(opened.value.locator("body")).to_contain_text("chosen for labelling by a model")
    assert labels_by_name() == answers and len(answers) == 18

    rows = quakesift.load("site.qsm").predict(triggers)
    assert list(rows["label"]) == [Path(file).name[:5] for file in rows["file"]]


def test_a_reply_that_breaks_off_is_the_end_of_the_review(triggers, visit):
    with run_review_server(*COMMAND) as (_, address):
        page = visit(address)
        page.route("**/api/**", lambda route: route.fulfill(status=200, body='{"classes": ['))
        expect(page.locator("#banners")).to_contain_text("The review has ended")


def test_the_mouse_new_classes_the_plots_and_a_second_tab(triggers, visit):
    odd_name, odd_label = "<img src=x onerror=alert(1)>.mseed", "<b>pump</b>"
    (triggers / "noise_19.mseed").rename(triggers / odd_name)
    (triggers / "cut.mseed").write_bytes((triggers / "noise_10.mseed").read_bytes()[:70])
    with run_review_server(*COMMAND) as (_, address):
        page = visit(address)
        first, whole = shown_file(page), canvas_image(page)
        is_drawn_as = "drawn => document.getElementById('traces').toDataURL() === drawn"
        for there, back in (("+", "w"), ("f", "f")):
            press(page, there)
            page.wait_for_function(f"drawn => !({is_drawn_as})(drawn)", arg=whole)
            press(page, back)
            page.wait_for_function(is_drawn_as, arg=whole)
        page.reload()
        assert shown_file(wait_until_idle(page)) == first

        page.select_option("#filter-show", "unreadable")
        page.click("#list >> text=cut.mseed")
        expect(page.locator("#problem")).to_contain_text("cannot be read")
        press(page, "Escape")
        assert shown_file(page) == first

        press(page, "n")
        page.keyboard.type(odd_label)
        press(page, "Enter")
        other = visit(address)
        for tab in (page, other):
            tab.select_option("#filter-show", "all")
            tab.fill("#filter-text", "onerror")
            expect(tab.locator("#list li")).to_have_count(1)
            tab.click("#list button")
            assert shown_file(wait_until_idle(tab)) == odd_name
        page.click("#answers button:nth-child(4)")
        expect(page.locator("#similar")).to_contain_text(odd_label)
        assert page.locator("img, #similar b, #answers b").count() == 0
        press(other, "3")
        expect(other.locator("#toast")).to_contain_text(
            f"Meanwhile this event was labelled '{odd_label}'"
        )
    assert labels_by_name() == {odd_name: odd_label}


def test_the_list_is_walked_and_no_key_or_question_goes_astray(triggers, visit):
    with run_review_server(*COMMAND) as (_, address):
        page = visit(address)
        first = shown_file(page)
        # A Swiss keyboard's plus, and an undo that comes while the answer is being saved.
        send = "keys => keys.map(k => document.body.dispatchEvent(new KeyboardEvent('keydown', k)))"
        plus = {"key": "+", "code": "Digit1", "shiftKey": True}
        keys = [plus, {"key": "2", "code": "Digit2"}, {"key": "3", "code": "Digit3"}, {"key": "u"}]
        page.evaluate(send, [key | {"bubbles": True} for key in keys])
        assert shown_file(wait_until_idle(page)) == first
        assert Path(".labels.csv.journal").read_text().count('"changes"') == 2
        assert len(Path("labels.csv").read_text().splitlines()) == 1

        page.select_option("#filter-show", "unlabelled")
        expect(page.locator("#list li")).to_have_count(20)
        page.click("#list >> text=event_02.mseed")
        wait_until_idle(page)
        assert list(answer_questions(page, 4)) == [
            f"{name}.mseed" for name in ("event_02", "event_03", "blast_04", "blast_05")
        ]
        press(page, "k")
        assert shown_file(page) == "blast_05.mseed"
        page.select_option("#filter-show", "=event")
        expect(page.locator("#list li")).to_have_count(2)
        press(page, "j")
        assert shown_file(page) == "event_03.mseed"

        suspects = []
        for queue in ("suspect", "learning", "suspect"):
            page.click(f"[data-queue={queue}]")
            suspects.append(shown_file(wait_until_idle(page)))
        assert suspects[0] == suspects[2]
        for _ in range(4):
            press(page, "s")
        page.click("#again")
        assert shown_file(wait_until_idle(page)) == suspects[0]
