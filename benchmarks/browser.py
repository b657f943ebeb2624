"""Open the page of `quakesift review` in a real Chromium, for its benchmark and its tests."""

import re
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager

from playwright.sync_api import Browser, Page, sync_playwright

from benchmarks.commands import QUAKESIFT
from quakesift.core.errors import ConfigError

# These flags keep Chromium from contacting any other host.
_OFFLINE_FLAGS = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


def find_chromium() -> str | None:
    """Return the path of the Chromium program, or None if it is not on the PATH."""
    return shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def open_chromium() -> Iterator[Browser]:
    """Start a headless Chromium that can reach only this machine.

    Raises:
        ConfigError: If Chromium is not installed.
    """
    program = find_chromium()
    if not program:
        raise ConfigError("No `chromium` is on the PATH. On Debian: apt-get install chromium.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_OFFLINE_FLAGS)


@contextmanager
def run_review_server(*arguments: object) -> Iterator[tuple[subprocess.Popen, str]]:
    """Run `quakesift review` with these arguments, and stop it when the block ends.

    Yields:
        The process, and the URL of its page.
    """
    command = [*QUAKESIFT, "review", *map(str, arguments), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            url_match = re.search(r"http://\S+", process.stdout.readline())
            if not url_match:
                raise RuntimeError("`quakesift review` printed no address.")
            yield process, url_match[0]
        finally:
            process.terminate()
            process.communicate()


def wait_until_idle(page: Page) -> Page:
    """Wait until the page has drawn its event and accepts keys again, and return the page."""
    page.wait_for_selector("body[aria-busy=false]")
    return page
