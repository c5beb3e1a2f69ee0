"""Uses the page as a visitor would, on a phone unless it says otherwise: page.py SCENE"""

import os
import re
import signal
import subprocess
import sys

from selenium.webdriver.common.keys import Keys
from visitor import AIRSPYCTL, TOKEN, Server, Visitor, ctl

# How far across the waterfall its brightest pixel is in the newest row, or -1 if the row has no signal.
BRIGHTEST = """
const canvas = document.getElementById("waterfall");
const reds = canvas.getContext("2d").getImageData(0, 0, canvas.width, 1).data.filter((_, index) => index % 4 == 0);
return Math.max(...reds) > 200 ? reds.indexOf(Math.max(...reds)) / canvas.width : -1;
"""
IS_BLANK = """
return [...document.querySelectorAll("canvas")]
  .every((it) => it.getContext("2d").getImageData(0, 0, it.width, it.height).data.every((byte) => byte == 0));
"""
AXIS_LABELS = """
const [done] = arguments, labels = new Set(), prototype = CanvasRenderingContext2D.prototype, own = prototype.fillText;
prototype.fillText = function (text, ...place) { labels.add(String(text)); own.call(this, text, ...place); };
setTimeout(() => { prototype.fillText = own; done([...labels].filter((label) => label.startsWith("85"))); }, 1200);
"""

readers = []


def read(arguments):
    command = [AIRSPYCTL, "rx", "--bandwidth", "12.5k", "-o", "/dev/null", *arguments.split()]
    readers.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))


def unlock(token=TOKEN):
    page.reads("#unlock", "Token")
    page.find("#token").clear()
    page.find("#token").send_keys(token, Keys.ENTER)


def choose(serial):
    page.touch(f'#choice input[value$="{serial}"]')


def marker():
    match = re.fullmatch(r"Marker: ([\d.]+) MHz, (-[\d.]+) dBFS", page.text("#readout"))
    return match and (float(match[1]), float(match[2]))


def marks(megahertz, level, within=0.002):
    def is_so():
        return (found := marker()) and abs(found[0] - megahertz) < within and abs(found[1] - level) < 1

    page.until(f"the marker on {megahertz} MHz at {level} dBFS", is_so)


def verdict():
    read("--channel 851.6125M --name fire")
    read("--channel 852.5M --name police")
    page.reads("#headline", "All is well")
    page.reads("#receivers", "Standby for main")
    page.reads("#receivers", "Covered by spare")
    page.reads("#beacons", "heard")
    page.until(
        "SNRs by name", lambda: re.search(r"fire.*\d\d dB.*police.*\d\d dB", page.text("#readers"), re.S)
    )
    page.until("the beacon's history", lambda: "L" in page.find(".snr").get_attribute("d"))
    assert "<i>loop" in page.text("#receivers")
    page.inspect("well")

    read("main --channel 853.1M --name weather")
    page.reads("#readers", "weather")
    ctl("set main frequency=851.9M")
    page.reads("#readers tbody tr", "out of band")
    assert "problem" in page.text("#headline") and "weather" in page.text("#findings")
    assert page.is_on_screen("#headline") and page.is_on_screen("#findings li")
    page.reads("#events", '"weather" on 853.1 MHz went out of band on main')
    assert re.search(r"\b20\d\d\b", page.text("#events time"))
    page.inspect("trouble")
    readers.pop().kill()
    page.reads("#headline", "All is well")

    ctl("sim antenna main off")
    page.reads("#receivers", "deaf")
    page.reads("#receivers", "Standing in for main")
    page.reads("#events", "2 readers moved to spare from main, which was deaf")
    assert "problem" in page.text("#headline")

    os.kill(int(os.environ["DAEMON"]), signal.SIGSTOP)
    page.reads("#headline", "airspyd is down")
    os.kill(int(os.environ["DAEMON"]), signal.SIGCONT)
    page.reads("#connection", "live")
    page.await_polls()
    server.process.send_signal(signal.SIGSTOP)
    page.run("performance.clearResourceTimings()")
    page.reads("#headline", "does not answer")
    # No request has timed out yet, so the page has not waited for that.
    failed = "return performance.getEntriesByType('resource').filter((it) => it.duration > 5000).length"
    assert page.run(failed) == 0 and "live" not in page.text("#connection")
    page.inspect("silent")
    server.process.send_signal(signal.SIGCONT)
    page.reads("#connection", "live")


def busy():
    for number in range(52):
        read(f"--channel {851_400_000 + 12_500 * number} --name {'talkgroup-' * 5}{number}")
    page.reads("#all-readers", "Show all 52")
    ctl("sim unplug main")
    page.reads("#events", "52 readers moved to spare from main, which was absent")
    assert page.text("#events").count("moved") == 1
    ctl("sim unplug spare")
    page.reads("#summary", "52 of 52 readers without samples")
    page.until(
        "both causes", lambda: re.search(r"spare .* is absent.*main .*absent", page.text("#findings"), re.S)
    )
    assert page.text("#readers").count("bring it back") == 2
    page.touch("#all-readers")
    page.reads("#all-readers", "fewer")
    page.inspect("busy")


def spectrum():
    page.until("the tone", lambda: abs(page.run(BRIGHTEST) - 0.7) < 0.003)
    assert len(page.browser.execute_async_script(AXIS_LABELS)) >= 3
    # The weakest tone is at 0.46 of the width, and a finger misses it.
    page.touch("#trace", across=0.49)
    marks(851.9, -61)
    page.await_polls()
    marks(851.9, -61)
    page.touch("#trace", across=0.5, right=-45)
    marks(851.6125, -51)
    page.touch("#trace", across=0.7, down=120)
    marks(851.6125, -51)
    for _ in range(4):
        page.touch("#zoom-in")
    page.until("the zoom", lambda: abs(page.run(BRIGHTEST) - 0.5) < 0.01)
    marks(851.6125, -51, within=0.0001)
    assert len(page.browser.execute_async_script(AXIS_LABELS)) >= 3
    page.browser.save_screenshot(f"{os.environ['SCREENSHOTS']}/page-zoom.png")

    page.touch("#pause")
    choose("B1")
    page.reads("#band-name", "loop")
    assert page.run(IS_BLANK) and page.text("#readout") == ""
    ctl("sim unplug spare")
    page.touch("#pause")
    choose("A1")
    page.reads("#readout", "Highest peak: 852.5 MHz")
    choose("A2")
    page.reads("#band-message", "spare is absent")
    page.await_polls()
    assert page.run(IS_BLANK) and page.text("#readout") == ""

    choose("A1")
    ctl("sim stall main")
    page.reads("#receivers", " s lost")
    lost = float(re.search(r"([\d.]+) s lost", page.text("#receivers"))[1])
    ctl("set main sample-rate=10M")
    page.reads("#receivers", "10 MS/s")
    page.await_polls()
    assert float(re.search(r"([\d.]+) s lost", page.text("#receivers"))[1]) >= lost


def settings():
    unlock("wröng")
    page.reads("#token-message", "wrong")
    unlock()
    page.reads("#fields", "Sample rate")
    assert "Clock correction" not in page.text("#controls")

    gain = "#set-linearity-gain"
    page.box(gain)
    before = page.run("return scrollY")
    page.touch(gain, across=0.95, right=4, down=150)
    assert page.run("return scrollY") < before - 50
    page.touch(gain, across=0.95)
    page.await_polls()
    assert ctl("get main gain") == "12" == page.find(gain).get_property("value")
    page.touch(gain, across=0.57, right=-200)
    page.until("the slide", lambda: ctl("get main gain") == "0")
    page.touch(f"{gain} + button")
    page.until("the step", lambda: ctl("get main gain") == "1")

    # Polls come between the presses, and each answer is late.
    late = {"offline": False, "latency": 300, "downloadThroughput": -1, "uploadThroughput": -1}
    page.devtools("Network.enable", {})
    page.devtools("Network.emulateNetworkConditions", late)
    for _ in range(12):
        page.find(gain).send_keys(Keys.RIGHT)
        page.browser.execute_async_script("setTimeout(arguments[0], 170)")
    page.await_polls(3)
    assert ctl("get main gain") == "13" == page.find(gain).get_property("value")
    page.devtools("Network.emulateNetworkConditions", late | {"latency": 0})

    frequency = page.find("#set-frequency")
    page.box("#set-frequency")
    frequency.send_keys(Keys.CONTROL, "a")
    page.type("5 GHz", Keys.ENTER)
    page.reads("#message-frequency", "out of range")
    page.await_polls()
    assert frequency.get_property("value") == "5 GHz" and page.is_on_screen("#message-frequency")
    page.browser.save_screenshot(f"{os.environ['SCREENSHOTS']}/page-refusal.png")
    page.type(Keys.ESCAPE)
    assert frequency.get_property("value") == "852 MHz" and page.text("#message-frequency") == ""
    page.type(Keys.CONTROL, "a")
    page.type("900M", Keys.ESCAPE, Keys.TAB)
    page.await_polls()
    assert ctl("get main frequency") == "852000000"
    frequency.send_keys(Keys.CONTROL, "a")
    page.type("852.25M", Keys.ENTER)
    page.until("the retune", lambda: abs(page.run(BRIGHTEST) - 0.6) < 0.003)

    page.touch("#rare summary")
    ctl("set main converter-offset=120M")
    page.until("the bands", lambda: page.find("#set-bands").get_property("value") == "0 Hz to 1630 MHz")
    # The converter has moved the beacon away.
    page.reads("#summary", "0 of 1 beacon heard")
    assert "All is well" not in page.text("#headline")
    choose("B1")
    page.reads("#fields", "Attenuation")
    page.find("#set-attenuation").send_keys(Keys.DOWN)
    page.reads("#message-attenuation.warn", "no effect yet, because agc is on")
    page.inspect("settings", heights=(3200, 2400))
    page.touch("#set-agc")
    page.until("the warning's end", lambda: page.text("#message-attenuation") == "")


def token():
    page.reads("#connection", "live")
    server.stop()
    unlock()
    page.reads("#token-message", "The station does not answer")
    assert "fetch" not in page.text("body").lower()
    server.start(TOKEN)
    page.until("the message's end", lambda: page.text("#token-message") == "")
    page.type(Keys.ENTER)
    page.reads("#fields", "Frequency")

    server.stop()
    server.start("another token altogether")
    page.touch("#set-auto-gain")
    page.reads("#token-message", "Nothing was changed, because the station no longer accepts this token")
    assert page.is_on_screen("#token-message") and ctl("get main auto-gain") == "off"
    unlock("another token altogether")
    page.reads("#fields", "Frequency")
    page.until("the switch as it is", lambda: not page.find("#set-auto-gain").is_selected())


server = Server()
try:
    page = Visitor()
    with page.browser:
        page.look("light", 390, 844)
        page.browser.get(f"http://{server.address}/#00000000000000A1")
        globals()[sys.argv[1]]()
finally:
    server.stop()
    for reader in readers:
        reader.kill()
