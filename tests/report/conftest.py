import json
import os
import re
import shutil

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


class Page:
    """A report, open in the browser."""

    def __init__(self, browser, path, width):
        self.browser, self.url = browser, path.as_uri()
        metrics = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        browser.get_log("performance")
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
        """For each point of a chart, the numbers that follow its name."""
        found = (
            re.findall(r" (\d[\d,]*\.?\d*)", each.split(":")[1]) for each in self.readouts(chart)
        )
        return np.array([[float(number.replace(",", "")) for number in each] for each in found])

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
def open_report(chromium, tmp_path):
    """Writes a report and opens it. Anything in the console, or a broken figure, fails the test."""

    def opened(output, width=1200, **keywords):
        fd.report(output, tmp_path / "page.html", **keywords)
        page = Page(chromium, tmp_path / "page.html", width)
        for broken in ("NaN", "undefined", "Infinity", "[object", "false"):
            assert broken not in page.text("main")
        return page

    yield opened
    assert chromium.get_log("browser") == []
