from benchmarks.harness import Row
from benchmarks.page import PAGE, Section, format_page, parse_page, section_text


def test_the_committed_page_is_read_back_whole():
    page = PAGE.read_text("utf-8")
    assert format_page(parse_page(page)) == page


def test_only_a_section_from_another_machine_names_its_machine():
    sections = {
        "fitting": Section("First.", "a laptop"),
        "reading": Section("Second.", "a server"),
        "scaling": Section("Third.", "a server"),
    }
    page = format_page(sections)
    assert page.count("a server") == page.count("a laptop") == 1
    assert page.index("a server") < page.index("First.") < page.index("a laptop")
    assert parse_page(page) == sections


def test_targets_stay_off_the_page():
    text = section_text("startup", [Row("Some work", "3 s", "under 2 s", False)])
    assert "| Some work | 3 s |" in text
    assert "under 2 s" not in text
