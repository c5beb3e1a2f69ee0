"""A visitor of the page in headless Chromium, and the `airspyctl serve` that it visits."""

import os
import shlex
import signal
import subprocess
import time
from pathlib import Path

from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

AIRSPYCTL = os.environ["AIRSPYCTL"]
SCREENSHOTS = Path(os.environ["SCREENSHOTS"])
AXE = Path(os.environ["AXE"]).read_text()
TOKEN = "correct horse battery staple"


def ctl(arguments):
    return subprocess.check_output([AIRSPYCTL, *arguments.split()], text=True).strip()


class Server:
    """It keeps its port when it is started again."""

    def __init__(self):
        self.address = "127.0.0.1:0"
        self.start(TOKEN)

    def start(self, token):
        Path("token").write_text(token)
        command = ["env", *shlex.split(os.environ["SERVE_ENVIRONMENT"]), AIRSPYCTL, "serve"]
        command += ["--http", self.address, "--token-file", "token"]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        self.address = next(line for line in self.process.stderr if "serving" in line).split()[-1]

    def stop(self):
        self.process.send_signal(signal.SIGKILL)
        self.process.wait()


class Visitor:
    def __init__(self):
        options = webdriver.ChromeOptions()
        for (
            flag
        ) in "headless=new no-sandbox disable-gpu disable-background-networking hide-scrollbars".split():
            options.add_argument(f"--{flag}")
        # Nothing but the page's own address can be reached.
        options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
        options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
        self.browser = webdriver.Chrome(service=Service("/usr/bin/chromedriver"), options=options)
        self.run, self.devtools = self.browser.execute_script, self.browser.execute_cdp_cmd

    def look(self, scheme, width, height):
        """A narrow screen is a phone's, with touch."""
        is_phone = width < 600
        self.devtools(
            "Emulation.setEmulatedMedia", {"features": [{"name": "prefers-color-scheme", "value": scheme}]}
        )
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": is_phone}
        self.devtools("Emulation.setDeviceMetricsOverride", size)
        self.devtools("Emulation.setTouchEmulationEnabled", {"enabled": is_phone})
        self.width = width
        self.await_frames()

    def await_frames(self):
        self.browser.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")

    def await_polls(self, count=2):
        """Waits until the page has been given the state so many more times."""
        self.run("performance.clearResourceTimings()")
        script = (
            "return performance.getEntriesByType('resource').filter((it) => it.name.endsWith('state')).length"
        )
        self.until("the page's polls", lambda: self.run(script) >= count)

    def until(self, what, is_so, seconds=60):
        try:
            WebDriverWait(self.browser, seconds, 0.05).until(lambda _: is_so(), f"waited in vain for {what}")
        except Exception:
            print(self.text("body"), self.browser.get_log("browser"))
            raise

    def find(self, selector):
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def text(self, selector):
        """What can be seen of the first such element."""
        script = "const it = document.querySelector(arguments[0]); return it?.checkVisibility() ? it.innerText : ''"
        return self.run(script, selector).replace("\N{NO-BREAK SPACE}", " ")

    def reads(self, selector, words):
        self.until(f"{words!r} in {selector}", lambda: words in self.text(selector))

    def box(self, selector, scrolls=True):
        if scrolls:
            self.run("arguments[0].scrollIntoView({ block: 'center' })", self.find(selector))
            self.await_frames()
        return self.run("return arguments[0].getBoundingClientRect().toJSON()", self.find(selector))

    def is_on_screen(self, selector):
        box = self.box(selector, scrolls=False)
        return box["height"] > 0 and box["top"] >= 0 and box["bottom"] <= self.run("return innerHeight")

    def touch(self, selector, across=0.5, right=0, down=0):
        """Puts a finger on the element, so far `across` it, moves it by so many pixels, and lifts it."""
        box = self.box(selector)
        x, y = box["x"] + across * box["width"], box["y"] + box["height"] / 2
        steps = range(1, 11) if right or down else []
        events = [("touchStart", 0), *(("touchMove", step / 10) for step in steps)]
        for kind, share in events:
            point = {"x": x + share * right, "y": y + share * down}
            self.devtools("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
            self.await_frames()
        # A finger that rests before it lifts does not fling the page.
        time.sleep(0.15)
        self.devtools("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        self.await_frames()

    def type(self, *keys):
        self.browser.switch_to.active_element.send_keys(*keys)

    def inspect(self, name, heights=(844, 1500)):
        """Checks the layout and runs axe, in both themes on a phone and on a desktop, and takes screenshots."""
        for scheme, width in [("dark", 1200), ("light", 1200), ("dark", 320), ("light", 390)]:
            self.look(scheme, width, heights[width > 600])
            self.run("scrollTo(0, 0)")
            assert self.run("return document.documentElement.scrollWidth") <= width, (
                f"{name} overflows {width} px"
            )
            self.run(AXE)
            violations = self.browser.execute_async_script(
                "axe.run().then((it) => arguments[0](it.violations))"
            )
            found = [
                (one["id"], node["html"], node["failureSummary"])
                for one in violations
                for node in one["nodes"]
            ]
            assert not found, f"{name}, {scheme}, {width} px: {found}"
            self.browser.save_screenshot(str(SCREENSHOTS / f"page-{name}-{scheme}-{width}.png"))
        # Requests may have failed on purpose.
        assert [line for line in self.browser.get_log("browser") if line["source"] != "network"] == []
