"""In real Chromium."""

import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.documents import DISTRIBUTOR

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-proxy-server"]


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
        if not (found or Path(playwright.chromium.executable_path).exists()):
            if os.environ.get("REQUIRE_BROWSER"):
                pytest.fail("Chromium is required, and is not installed")
            pytest.skip("the console's browser tests need Chromium, which is not installed")
        yield (launched := playwright.chromium.launch(executable_path=found, args=QUIET))
        launched.close()


@pytest.fixture
def page(browser, console):
    page, complaints = browser.new_page(), []
    page.on("console", lambda message: "Content Security Policy" in message.text and complaints.append(message.text))
    page.on("request", lambda request: request.url.startswith(console.url) or complaints.append(request.url))
    page.goto(console.url)
    # By keyboard alone.
    expect(page.get_by_label("Name")).to_be_focused()
    for text, key in (("ada", "Tab"), ("sesame", "Enter")):
        page.keyboard.type(text)
        page.keyboard.press(key)
    expect(page.get_by_role("heading", level=1)).to_have_text("Overview")
    yield page
    page.close()
    assert complaints == []


def test_a_wrong_password_is_refused_and_the_right_one_leads_back(browser, console):
    page = browser.new_page()
    page.goto(f"{console.url}/routes")
    for password, role, text in (("barley", "alert", "is wrong"), ("sesame", "heading", "Routes")):
        page.get_by_label("Name").fill("vic")
        page.get_by_label("Password").fill(password)
        page.get_by_role("button", name="Log in").click()
        expect(page.get_by_role(role)).to_contain_text(text)
    page.close()


def test_where_is_my_enrolment(page):
    page.get_by_role("searchbox").fill("T-BAD")
    page.keyboard.press("Enter")
    page.get_by_role("link", name="D-1").click()
    links = page.locator(".journey > li")
    expect(links.nth(0)).to_contain_text("PartialAccept")
    expect(links.nth(1)).to_contain_text(f"HUB-A → {DISTRIBUTOR}")
    expect(page.get_by_role("row", name="T-BAD")).to_contain_text("line 25: EffectiveDate")


def test_markup_in_a_name_stays_text_and_the_party_can_be_suspended(page, console):
    page.get_by_role("link", name="Parties").click()
    page.get_by_role("link", name="ER/<b>").click()
    expect(page.get_by_role("heading", level=1)).to_have_text(console.markup)
    assert page.locator("img").count() == 0
    page.get_by_role("button", name="Suspend").click()
    expect(page.get_by_role("status")).to_contain_text("ER/<b> is suspended")
    page.get_by_role("link", name="Audit").click()
    expect(page.get_by_role("row", name="party.suspended")).to_contain_text("console:ada")


def test_no_page_is_wider_than_a_phone(page, console):
    page.set_viewport_size({"width": 360, "height": 700})
    paths = [link.get_attribute("href") for link in page.locator("nav a").all()]
    for path in [
        *paths,
        console.filled("/messages/{doc_id}"),
        "/parties/HUB-B",
        "/new-party?role=peer",
        "/certifications/1",
    ]:
        page.goto(console.url + path)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, path
