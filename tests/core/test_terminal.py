"""Quoting the commands that messages suggest."""

import shlex
import sys

from quakesift.core.terminal import shell_command

WORDS = ["quakesift", "compare", "my runs/it's", "R&D", "a,b", r"C:\微震\run-1"]


def test_a_posix_shell_reads_the_words_back(monkeypatch):
    monkeypatch.setattr(sys, "platform", "linux")
    assert shlex.split(shell_command(*WORDS)) == WORDS


def test_windows_gets_double_quotes_around_what_its_shells_would_split(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert (
        shell_command(*WORDS) == r"""quakesift compare "my runs/it's" "R&D" "a,b" C:\微震\run-1"""
    )
