"""In real Chromium."""

import os
import re
import shutil
from pathlib import Path
from urllib.parse import urljoin

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from ebthub.console.pages import ROUTES
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, bad_enrolment, document, enrolment

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-proxy-server"]
DESKTOP, PHONE = {"width": 1280, "height": 720}, {"width": 360, "height": 700}
# A route with no template gives a file.
PAGES = [route.path for route in ROUTES if route.method == "GET" and route.target.template]
VIOLATIONS = """async () => (await axe.run({resultTypes: ["violations"], preload: false})).violations
    .flatMap(rule => rule.nodes.map(node => `${rule.id}: ${node.html}`))"""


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
    page.add_init_script(Axe().axe_script)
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


def faults_of(page):
    """What axe-core finds at the present width, and anything that a phone would have to scroll sideways for."""
    found = page.evaluate(VIOLATIONS)
    page.set_viewport_size(PHONE)
    if (width := page.evaluate("document.documentElement.scrollWidth")) > PHONE["width"]:
        found.append(f"{width} pixels wide")
    page.set_viewport_size(DESKTOP)
    return found


def faults_of_pages(page, console, paths):
    """By path, for each page that this login may see. The menu's pages must be among them."""
    menu = {urljoin(page.url, link.get_attribute("href")) for link in page.locator("nav a").all()}
    found = {}
    for path in paths:
        if (status := page.goto(console.url + path).status) != 403:
            found[page.url] = faults_of(page) if status == 200 else [status]
    assert menu <= set(found)
    return {url: faults for url, faults in found.items() if faults}


def test_every_page_is_accessible_and_fits_a_phone(page, console):
    further = ["/new-party?role=peer", "/certifications/1", "/parties/ER%2F%3Cb%3E"]
    assert faults_of_pages(page, console, [*map(console.filled, PAGES), *further]) == {}


def test_a_participants_pages_are_accessible_and_fit_a_phone(browser, console):
    role = "--role", "participant", "--party", console.retailer
    ebthub("operator", "add", "desk", *role, *console.home, stdin="sesame\nsesame\n")
    with browser.new_page() as page:
        page.add_init_script(Axe().axe_script)
        page.goto(console.url)
        assert faults_of(page) == []
        page.get_by_label("Name").fill("desk")
        page.get_by_label("Password").fill("sesame")
        page.get_by_role("button", name="Log in").click()
        expect(page.get_by_role("heading", level=1)).to_have_text("Messages")
        paths = [console.filled(path.replace("/parties/{id}", f"/parties/{console.retailer}")) for path in PAGES]
        assert faults_of_pages(page, console, paths) == {}


def test_a_file_is_checked_before_it_is_sent(page):
    page.get_by_role("link", name="Check").click()
    content = document(enrolment("T-1"), bad_enrolment("T-2"))
    page.get_by_label("An XML document").set_input_files({"name": "a.xml", "mimeType": "text/xml", "buffer": content})
    page.get_by_role("button", name="Check").click()
    expect(page.get_by_role("listitem")).to_contain_text("EffectiveDate")
    assert faults_of(page) == []


def test_an_accounts_history_keeps_its_number_out_of_the_address(page):
    account = re.search(rb"<AccountNumber>(\w+)", document(enrolment("T-GOOD")))[1].decode()
    page.get_by_role("link", name="History").click()
    page.get_by_label("Account number").fill(account)
    page.keyboard.press("Enter")
    expect(page.get_by_role("row", name="T-GOOD")).to_contain_text("EnrollRequest")
    expect(page.get_by_role("row", name="T-BAD")).to_contain_text("invalid")
    assert account not in page.url
    assert faults_of(page) == []


def test_the_page_with_the_qr_code_is_accessible(page):
    page.get_by_role("link", name="ada, administrator").click()
    page.get_by_role("button", name="Set up a second factor").click()
    expect(page.locator("main svg")).to_be_visible()
    assert faults_of(page) == []
