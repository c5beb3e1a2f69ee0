"""Uses the page as a visitor would: page.py ADDRESS AIRSPYCTL SCREENSHOTS"""

import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.wait import WebDriverWait

address, airspyctl, screenshots = sys.argv[1:]

# How far across the waterfall its brightest pixel is, in the row that is so many frames old.
BRIGHTEST = """
const canvas = document.getElementById("waterfall");
const row = canvas.getContext("2d").getImageData(0, arguments[0], canvas.width, 1).data;
const reds = row.filter((_, index) => index % 4 == 0);
return Math.max(...reds) > 200 ? reds.indexOf(Math.max(...reds)) / canvas.width : -1;
"""
TUNE_WITHOUT_TOKEN = """
fetch("api/receivers/A1/settings", { method: "POST", body: '{"frequency": "100M"}' })
  .then((response) => arguments[0](response.status));
"""

options = webdriver.ChromeOptions()
for flag in ["headless=new", "no-sandbox", "disable-gpu", "disable-background-networking", "hide-scrollbars"]:
    options.add_argument(f"--{flag}")
# Nothing but the page's own address can be reached.
options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})

with webdriver.Chrome(service=Service("/usr/bin/chromedriver"), options=options) as browser:

    def until(what: str, is_so: Callable[[], object]) -> None:
        WebDriverWait(browser, 90, 0.1).until(lambda _: is_so(), f"waited in vain for {what}")

    def text(name: str) -> str:
        return str(browser.find_element(By.ID, name).text)

    def sees_tone(offset: float, frames_ago: int = 0) -> None:
        until(
            "the tone",
            lambda: abs(browser.execute_script(BRIGHTEST, frames_ago) - 0.5 - offset / 2.5e6) < 0.003,
        )

    def type_in(*keys: str) -> None:
        browser.switch_to.active_element.send_keys(*keys)

    def look(scheme: str, width: int, height: int) -> None:
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        browser.execute_async_script("setTimeout(arguments[0], 500)")

    def photograph(name: str) -> None:
        assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
        browser.save_screenshot(str(Path(screenshots) / f"page-{name}.png"))

    look("dark", 1200, 1260)
    browser.get(f"http://{address}/")
    sees_tone(500e3)
    until("the readers", lambda: "851.6125 MHz" in text("readers"))
    assert "<i>loop" in text("receivers")

    subprocess.run([airspyctl, "sim", "unplug", "main"], check=True)
    until("the unplug", lambda: "absent" in text("receivers") and "gets no samples" in text("findings"))
    photograph("unplugged")
    subprocess.run([airspyctl, "sim", "plug", "main"], check=True)
    until("the replug", lambda: "absent" not in text("receivers") and "is absent" in text("events"))
    until("the doctor", lambda: "gets no samples" not in text("findings"))
    sees_tone(500e3, 199)
    photograph("dark")
    # Requests for a spectrum may have failed during the unplug.
    assert [line for line in browser.get_log("browser") if line["source"] != "network"] == []

    assert browser.execute_async_script(TUNE_WITHOUT_TOKEN) == 401
    type_in(Keys.TAB)
    type_in("wrong", Keys.ENTER)
    until(
        "the refusal", lambda: "wrong" in browser.switch_to.active_element.get_property("validationMessage")
    )
    assert not browser.find_element(By.ID, "controls").is_displayed()

    # By keyboard alone.
    type_in(Keys.BACKSPACE * 5, "correct horse battery staple", Keys.ENTER)
    until("the controls", lambda: browser.find_elements(By.ID, "set-frequency"))
    for _ in range(10):
        if browser.switch_to.active_element.get_attribute("id") != "set-frequency":
            type_in(Keys.TAB)
    until("the frequency", lambda: browser.switch_to.active_element.get_property("value") == "852 MHz")
    type_in(Keys.CONTROL, "a")
    type_in("852.25M", Keys.ENTER)
    sees_tone(250e3, 40)
    look("light", 1200, 1600)
    photograph("light")
    look("light", 390, 2000)
    photograph("phone")
