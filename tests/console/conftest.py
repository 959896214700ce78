"""One browser for each file's tests, and a page that fails on any error of its own."""

import pytest
from playwright.sync_api import expect

from tests.console.support import chromium, new_page


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=60_000)
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser):
    opened, errors, hosts = new_page(browser), [], set()
    opened.on("pageerror", lambda error: errors.append(error))
    opened.on("dialog", lambda dialog: errors.append(dialog.message))
    opened.on("console", lambda line: "Content Security Policy" in line.text and errors.append(line.text))
    opened.on("request", lambda request: hosts.add(request.url.split("/")[2].partition(":")[0]))
    yield opened
    assert opened.locator("img").count() == 0
    opened.close()
    assert (errors, hosts) == ([], {"127.0.0.1"})
