"""Headless Chromium, and a tab that notices whatever a page should not do."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.needs import program

_FLAGS = ("--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync")
WAIT_MS = 40_000


@contextmanager
def chromium():
    path = program("chromium", "chromium-browser")
    expect.set_options(timeout=WAIT_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_FLAGS)


def follow(link):
    """Click, and wait for the whole of the next page, so that it can be read at once."""
    with link.page.expect_event("load"):
        link.click()


class Tab:
    """Collects console errors, dialogs, and requests to anywhere but the server that it opened."""

    def __init__(self, context):
        self.page, self.complaints, self.requests = context.new_page(), [], []
        self._origin = None
        self.page.set_default_timeout(WAIT_MS)
        self.page.on("console", self._logged)
        self.page.on("pageerror", lambda error: self.complaints.append(str(error)))
        self.page.on("dialog", lambda dialog: (self.complaints.append("dialog"), dialog.dismiss()))
        self.page.on("request", self._requested)

    def open(self, origin, address):
        self._origin = origin
        return self.page.goto(f"{origin}/{address}")

    def _logged(self, message):
        if message.type in ("error", "warning"):
            self.complaints.append(message.text)

    def _requested(self, request):
        self.requests.append(request.url)
        if not request.url.startswith((f"{self._origin}/", "data:", "blob:")):
            self.complaints.append(f"outside request to {request.url}")

    def forgive(self, expected):
        """Drop the complaints that a test has provoked. There must be one."""
        assert any(expected in complaint for complaint in self.complaints)
        self.complaints[:] = [one for one in self.complaints if expected not in one]
