"""Run the benchmarks, and rewrite their sections of docs/benchmarks.md."""

import platform
import re
import sys
from importlib import import_module
from pathlib import Path

import pandas as pd

from benchmarks.harness import in_new_process
from quakesift.core.errors import QuakesiftError
from quakesift.core.files import write_text
from quakesift.core.project import thread_count
from quakesift.reporting.text import markdown_table

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
TOPICS = (
    "scattering",
    "images",
    "scaling",
    "networks",
    "reading",
    "fitting",
    "misses",
    "monitoring",
    "scanning",
    "questions",
    "reviewing",
    "startup",
    "overheads",
)
INTRODUCTION = """\
# Benchmarks

`make bench` writes this page, and `make bench ONLY=scattering` one section of it. Each speed is a
ratio to a peer timed in the same run at the same thread count. The machine must be quiet. Memory
is read from `/proc`, so the benchmarks need Linux.
"""


def section(topic: str) -> str:
    module = import_module(f"benchmarks.{topic}")
    verdicts = {True: "met", False: "**missed**", None: ""}
    rows = [(row.work, row.measured, row.target, verdicts[row.met]) for row in module.run()]
    table = markdown_table(pd.DataFrame(rows, columns=["Work", "Measured", "Target", ""]))
    return f"## {topic}\n\n{module.__doc__.strip()}\n\n{table}\n\n{machine()}\n"


def machine() -> str:
    processor = Path("/proc/cpuinfo").read_text()
    name = re.search(r"model name\s*: (.*)", processor)
    bfloat16 = "with" if "bf16" in processor else "without"
    return (
        f"Measured on {name[1] if name else platform.machine()} {bfloat16} bfloat16, "
        f"{thread_count()} threads, Python {platform.python_version()}."
    )


def main(topics: list[str]) -> int:
    topics = ["fitting" if topic == "minirocket" else topic for topic in topics]  # Its first name.
    if unknown := set(topics) - set(TOPICS):
        sys.exit(f"No benchmark {', '.join(unknown)}. Choose from {', '.join(TOPICS)}.")
    written = re.split(r"\n(?=## )", PAGE.read_text("utf-8"))[1:] if PAGE.exists() else []
    sections = {text.split()[1]: text for text in written}
    failed = 0
    for topic in topics or TOPICS:
        print(f"Running {topic} ...", file=sys.stderr, flush=True)
        try:
            # A process of its own, so that no benchmark inherits another's memory or threads.
            sections[topic], _ = in_new_process(section, topic)
        except QuakesiftError as error:
            failed += 1
            print(f"{topic} did not run: {error}", file=sys.stderr)
            continue
        print(sections[topic], flush=True)
        write_text(PAGE, "\n".join([INTRODUCTION, *(sections[t] for t in TOPICS if t in sections)]))
    return 1 if failed else 0
