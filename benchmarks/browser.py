"""The review page in a real Chromium, for its benchmark and its tests."""

import re
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager

from playwright.sync_api import Browser, Page, sync_playwright

from benchmarks.commands import QUAKESIFT
from quakesift.core.errors import ConfigError

# With these Chromium asks nothing of any other host.
_OFFLINE = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


def find_chromium() -> str | None:
    return next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)


@contextmanager
def chromium() -> Iterator[Browser]:
    if not (program := find_chromium()):
        raise ConfigError("No `chromium` is on the PATH. On Debian: apt-get install chromium.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_OFFLINE)


@contextmanager
def reviewing(*arguments: object) -> Iterator[tuple[subprocess.Popen, str]]:
    """Run `quakesift review`, and yield its process and address."""
    words = [*QUAKESIFT, "review", *map(str, arguments), "--no-browser"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        try:
            if not (address := re.search(r"http://\S+", process.stdout.readline())):
                raise RuntimeError("`quakesift review` printed no address.")
            yield process, address[0]
        finally:
            process.terminate()
            process.communicate()


def settled(page: Page) -> Page:
    """Wait until the page has drawn its event and takes keys again."""
    page.wait_for_selector("body[aria-busy=false]")
    return page
