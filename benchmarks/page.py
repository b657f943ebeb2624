"""Run the benchmarks, and rewrite their sections of docs/benchmarks.md.

The page gets the measured figures. The terminal also shows each figure's target, so that whoever
runs a benchmark sees a regression at once.
"""

import platform
import re
import sys
from collections import Counter
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import pandas as pd

from benchmarks.harness import Row, in_new_process
from quakesift.core.errors import QuakesiftError
from quakesift.core.files import write_text
from quakesift.core.project import thread_count
from quakesift.reporting.text import markdown_table

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
# The module of each benchmark and the title of its section, in the order of the page.
TOPICS = {
    "fitting": "Accuracy of fit",
    "misses": "The limit on misses",
    "monitoring": "Accuracy of detect",
    "questions": "Labelling effort with review",
    "scanning": "Speed of detect and watch",
    "reading": "Speed of reading",
    "reviewing": "Speed of the review page",
    "overheads": "Speed of predict and sweeps",
    "startup": "Start-up",
    "scattering": "Wavelet scattering",
    "images": "Waveform images",
    "networks": "Networks",
    "scaling": "Scaling of the transforms",
}
INTRODUCTION = """\
# Benchmarks

This page gives quakesift's accuracy, speed and memory, each with its method and usually beside a
peer. A speed is a ratio to a peer timed in the same run with the same number of threads.

`make bench` writes the page. It needs a quiet Linux machine: memory is read from `/proc`.
"""
MACHINE_LINE = re.compile(r"^(?:Measured|This section was measured) on (.*)\.\n", re.M)


@dataclass(frozen=True)
class Section:
    """A benchmark's method and table as Markdown, and the machine that it ran on."""

    text: str
    machine: str


def main(topics: list[str]) -> int:
    """Run the benchmarks named in `topics`, or all of them. Return 1 if any could not run."""
    topics = ["fitting" if topic == "minirocket" else topic for topic in topics]  # Its first name.
    if unknown := set(topics) - set(TOPICS):
        sys.exit(f"No benchmark {', '.join(unknown)}. Choose from {', '.join(TOPICS)}.")
    sections = parse_page(PAGE.read_text("utf-8")) if PAGE.exists() else {}
    exit_code = 0
    for topic in topics or TOPICS:
        print(f"Running {topic} ...", file=sys.stderr, flush=True)
        try:
            # A process of its own, so that no benchmark inherits another's memory or threads.
            rows, _ = in_new_process(run_benchmark, topic)
        except QuakesiftError as error:
            exit_code = 1
            print(f"{topic} did not run: {error}", file=sys.stderr)
            continue
        print(table_with_targets(rows), flush=True)
        sections[topic] = Section(section_text(topic, rows), describe_machine())
        write_text(PAGE, format_page(sections))
    return exit_code


def run_benchmark(topic: str) -> list[Row]:
    return list(import_module(f"benchmarks.{topic}").run())


def table_with_targets(rows: list[Row]) -> str:
    verdicts = {True: "met", False: "MISSED", None: ""}
    cells = [(row.work, row.measured, row.target, verdicts[row.met]) for row in rows]
    return markdown_table(pd.DataFrame(cells, columns=["Work", "Measured", "Target", ""]))


def section_text(topic: str, rows: list[Row]) -> str:
    """Join the benchmark's docstring, which states its method, and its figures."""
    method = import_module(f"benchmarks.{topic}").__doc__.strip()
    cells = [(row.work, row.measured) for row in rows]
    table = markdown_table(pd.DataFrame(cells, columns=["Work", "Measured"]))
    return f"{method}\n\n{table}\n\nTo repeat it: `make bench ONLY={topic}`."


def format_page(sections: dict[str, Section]) -> str:
    """Write the page. The machine is named once, and again only by a section that differs."""
    machines = Counter(section.machine for section in sections.values())
    [(usual_machine, _)] = machines.most_common(1)
    parts = [INTRODUCTION, f"Measured on {usual_machine}.\n"]
    for topic, title in TOPICS.items():
        if topic not in sections:
            continue
        section = sections[topic]
        parts.append(f"## {title}\n\n{section.text}\n")
        if section.machine != usual_machine:
            parts.append(f"This section was measured on {section.machine}.\n")
    return "\n".join(parts)


def parse_page(page: str) -> dict[str, Section]:
    """Read back what `format_page` wrote, by topic."""
    introduction, *parts = page.split("\n## ")
    topics = {title: topic for topic, title in TOPICS.items()}
    sections = {}
    for part in parts:
        title, _, text = part.partition("\n")
        machine = MACHINE_LINE.search(text) or MACHINE_LINE.search(introduction)
        sections[topics[title]] = Section(MACHINE_LINE.sub("", text).strip(), machine[1])
    return sections


def describe_machine() -> str:
    processor = Path("/proc/cpuinfo").read_text()
    name = re.search(r"model name\s*: (.*)", processor)
    bfloat16 = "with" if "bf16" in processor else "without"
    return (
        f"{name[1] if name else platform.machine()} {bfloat16} bfloat16, "
        f"{thread_count()} threads, Python {platform.python_version()}"
    )
