import base64
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

import fastdemand as fd

_QUIET = [
    "--headless=new",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


@pytest.fixture(scope="session")
def chromium():
    binary = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not binary or not driver:
        pytest.skip("no browser: install the packages chromium and chromium-driver")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for flag in _QUIET + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    # Given the driver's path, Selenium downloads nothing.
    with webdriver.Chrome(options=options, service=webdriver.ChromeService(driver)) as browser:
        yield browser


# With these Firefox looks up no name, and so reaches no host.
_QUIET_FIREFOX = {
    "network.dns.disabled": True,
    "network.proxy.type": 0,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "network.trr.mode": 5,
    "dom.push.connection.enabled": False,
    "media.gmp-manager.updateEnabled": False,
}


@pytest.fixture(scope="session")
def firefox():
    binary = shutil.which("firefox-esr") or shutil.which("firefox")
    driver = shutil.which("geckodriver")
    if not binary or not driver:
        pytest.skip("no Firefox: install firefox-esr, and geckodriver from conda-forge")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.FirefoxOptions()
    options.binary_location, options.enable_bidi = binary, True
    options.add_argument("--headless")
    for name, value in _QUIET_FIREFOX.items():
        options.set_preference(name, value)
    with webdriver.Firefox(options=options, service=webdriver.FirefoxService(driver)) as browser:
        yield browser


@pytest.fixture
def browser(request):
    """Chromium, unless a test is parametrized with others."""
    return request.getfixturevalue(getattr(request, "param", "chromium"))


class Page:
    """A report, open in the browser."""

    def __init__(self, browser, path, width):
        self.browser, self.url = browser, path.as_uri()
        size = {"width": width, "height": 900}
        if browser.name == "firefox":
            browser.browsing_context.set_viewport(browser.current_window_handle, size)
        else:
            metrics = size | {"deviceScaleFactor": 1, "mobile": False}
            browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
            browser.get_log("performance")
        browser.get("about:blank")
        browser.get(self.url)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
        return self.browser.execute_script(script, selector)

    def text(self, selector):
        (text,) = self.texts(selector)
        return text

    def column(self, section, title):
        place = self.texts(f"{section} th").index(title) + 1
        return self.texts(f"{section} td:nth-child({place})")

    def numbers(self, section, title):
        cells = [cell.replace("\N{MINUS SIGN}", "-") for cell in self.column(section, title)]
        return [
            None if cell == "\N{EN DASH}" else float(cell.replace(",", "").rstrip("%"))
            for cell in cells
        ]

    def click(self, selector):
        self.browser.find_element("css selector", selector).click()

    def search(self, words):
        box = self.browser.find_element("css selector", "input")
        box.clear()
        box.send_keys(words)

    def tiles(self, section):
        """For each tile, its figure and then its notes."""
        script = """return [...document.querySelectorAll(`${arguments[0]} .tile`)].map(
            (tile) => [...tile.children].map((part) => part.textContent))"""
        return {label: rest for label, *rest in self.browser.execute_script(script, section)}

    def cut_off(self, selector):
        """The text of those elements that are hidden, clipped, or past the edge of the screen."""
        script = """return [...document.querySelectorAll(arguments[0])].filter((element) => {
            const { width, right } = element.getBoundingClientRect();
            const isClipped = element.scrollWidth > element.clientWidth + 1;
            return !width || isClipped || right > document.documentElement.clientWidth;
        }).map((element) => element.textContent)"""
        return self.browser.execute_script(script, selector)

    def printed(self, file):
        """The text of the page as a PDF on A4 paper, laid out as it is there."""
        if not shutil.which("pdftotext"):
            pytest.skip("no pdftotext: install the package poppler-utils")
        from selenium.webdriver.common.print_page_options import PrintOptions

        paper = PrintOptions()
        paper.page_width, paper.page_height, paper.shrink_to_fit = 21.0, 29.7, False
        file.write_bytes(base64.b64decode(self.browser.print_page(paper)))
        return subprocess.check_output(["pdftotext", "-layout", file, "-"], text=True)

    def readouts(self, chart):
        """What a chart says of each of its points, as the arrow keys pass over them."""
        script = """
            const [plot, readout] = [".plot", ".readout"].map(
                (part) => document.querySelector(`${arguments[0]} ${part}`));
            const walk = (key) => {
                const seen = [];
                while (seen.at(-1) !== readout.textContent) {
                    seen.push(readout.textContent);
                    plot.dispatchEvent(new KeyboardEvent("keydown", { key }));
                }
                return seen;
            };
            walk("ArrowLeft");
            return walk("ArrowRight");
        """
        return self.browser.execute_script(script, chart)

    def figures(self, chart):
        """For each point of a chart, the two numbers that follow its name."""
        found = (
            re.findall(r" (\d[\d,]*\.?\d*)", each.split(":")[1]) for each in self.readouts(chart)
        )
        return np.array([[float(number.replace(",", "")) for number in each[:2]] for each in found])

    def download(self, folder):
        settings = {"behavior": "allow", "downloadPath": str(folder)}
        self.browser.execute_cdp_cmd("Browser.setDownloadBehavior", settings)
        self.click("#download")
        from selenium.webdriver.support.wait import WebDriverWait

        return WebDriverWait(self.browser, 30, 0.05).until(
            lambda _: next(folder.glob("*.csv"), None)
        )

    def requests(self):
        events = [json.loads(e["message"])["message"] for e in self.browser.get_log("performance")]
        sent = [event for event in events if event["method"] == "Network.requestWillBeSent"]
        return {event["params"]["request"]["url"] for event in sent}


@pytest.fixture
def open_report(browser, tmp_path):
    """Writes a report and opens it. Anything in the console, or a broken figure, fails the test."""

    def opened(output, width=1200, **keywords):
        fd.report(output, tmp_path / "page.html", **keywords)
        page = Page(browser, tmp_path / "page.html", width)
        for broken in ("NaN", "undefined", "Infinity", "[object", "false"):
            assert broken not in page.text("main")
        return page

    yield opened
    assert browser.name == "firefox" or browser.get_log("browser") == []
