"""Uses the SoapySDR driver as a Python program would: soapy.py SCENARIO

A scenario prints a word when it wants the test to do something, and waits for a line in reply.
"""

import os
import resource
import select
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import SoapySDR
from SoapySDR import SOAPY_SDR_HAS_TIME, SOAPY_SDR_OVERFLOW, SOAPY_SDR_RX, SOAPY_SDR_TIMEOUT

RX = (SOAPY_SDR_RX, 0)
WAIT_LIMIT = 25
Samples = np.ndarray


def ask(request: str) -> None:
    print(request, flush=True)
    sys.stdin.readline()


class Radio:
    def __init__(self, arguments: str, frequency: float, rate: float = 48e3, format: str = "CF32") -> None:
        self.device = SoapySDR.Device("driver=airspyd" + arguments)
        self.device.setSampleRate(*RX, rate)
        self.device.setFrequency(*RX, frequency)
        self.format = format
        self.stream = self.device.setupStream(SOAPY_SDR_RX, format)
        self.overflows = 0
        self.times: list[tuple[int, int]] = []

    def start(self) -> "Radio":
        assert self.device.activateStream(self.stream) == 0
        return self

    def take(self, count: int, piece: int = 1000) -> Samples:
        """So many samples in a row. An overflow starts them afresh."""
        buffer = np.ones((count, 2), np.float32 if self.format == "CF32" else np.int16)
        done, self.times = 0, []
        while done < count:
            read = self.device.readStream(
                self.stream, [buffer[done:]], min(piece, count - done), 0, 5_000_000
            )
            if read.ret == SOAPY_SDR_OVERFLOW:
                self.overflows, done, self.times = self.overflows + 1, 0, []
                continue
            assert read.ret > 0 and read.flags & SOAPY_SDR_HAS_TIME, read
            self.times.append((done, read.timeNs))
            done += read.ret
        return (buffer[:, 0] + 1j * buffer[:, 1]) / (1 if self.format == "CF32" else 32768)

    def until(self, what: str, is_so: Callable[[Samples], bool], count: int = 4800) -> None:
        deadline = time.monotonic() + WAIT_LIMIT
        while not is_so(self.take(count)):
            assert time.monotonic() < deadline, f"waited in vain for {what}"

    def hears(self, offset: float, dbfs: float = -26) -> None:
        turn = np.exp(-2j * np.pi * offset / self.device.getSampleRate(*RX) * np.arange(4800))
        wanted = 10 ** (dbfs / 20)
        self.until(
            f"a tone at {offset}", lambda samples: abs(abs(np.mean(samples * turn)) / wanted - 1) < 0.03
        )

    def hears_zeros(self) -> None:
        self.until("zeros", lambda samples: not samples.any())


def raises(call: Callable[[], Any], *parts: str) -> None:
    try:
        call()
    except RuntimeError as error:
        assert all(part in str(error) for part in parts), error
    else:
        raise AssertionError(f"nothing was raised for {parts}")


def p25_frames(samples: Samples) -> list[tuple[int, int, int]]:
    """The access code, the frame type, and the talkgroup if it is an LDU1, of each frame at 48 kS/s."""
    symbols = np.convolve(np.angle(samples[1:] * samples[:-1].conj()), np.ones(6) / 6, "same")
    sync = np.array([1 - 2 * (0x5575F5FF77FF >> (47 - 2 * n) & 1) for n in range(24)])
    starts = len(symbols) - 3300
    score = sum(sign * np.sign(symbols[10 * n :][:starts]) for n, sign in enumerate(sync))
    hits = np.flatnonzero(score == 24)
    frames = []
    for eye in np.split(hits, np.flatnonzero(np.diff(hits) > 10) + 1) if len(hits) else []:
        levels = symbols[eye[len(eye) // 2] :: 10][:330]
        # Every 36th symbol is a status symbol.
        levels = np.delete(levels, np.s_[35::36])
        outer = np.mean(abs(levels[:24]))
        bits = "".join(f"{level < 0:d}{abs(level) > outer * 2 / 3:d}" for level in levels)
        # Link control comes six bits at a time, each with four of parity.
        link_control = "".join(bits[start : start + 6] for start in range(584, 624, 10))
        frames.append((int(bits[48:60], 2), int(bits[60:64], 2), int(link_control[-16:], 2)))
    return frames


def thirteen_channels() -> None:
    """The control channel of p25-site-12-calls, and talkgroups from 101 up at +25, -25, +50 kHz and so on."""
    ldu1, tsbk = 5, 7
    offsets = [0] + [sign * 25e3 * step for step in range(1, 7) for sign in (1, -1)]
    radios = [Radio(",bandwidth=12500", 852e6 + offset) for offset in offsets]

    def finds_own_frames(index: int) -> None:
        def is_whole(samples: Samples) -> bool:
            frames = [frame for frame in p25_frames(samples) if frame[0] == 0x293]
            if index == 0:
                return sum(kind == tsbk for _, kind, _ in frames) >= 24
            talkgroups = [talkgroup for _, kind, talkgroup in frames if kind == ldu1]
            return len(frames) >= 10 and talkgroups.count(100 + index) >= 5

        radios[index].until(f"the frames of channel {index}", is_whole, 96_000)

    for radio in radios:
        radio.start()
    with ThreadPoolExecutor(len(radios)) as threads:
        list(threads.map(finds_own_frames, range(len(radios))))
        ask("fail over")
        # More than the ring holds, so that what follows is from the spare.
        list(threads.map(lambda radio: radio.take(48_000), radios))
        list(threads.map(finds_own_frames, range(len(radios))))


def channel() -> None:
    """One receiver, with tones at 433.3 and 433.5 MHz."""
    radio, other = Radio("", 433.29e6).start(), Radio("", 433.505e6, 96e3, "CS16").start()
    radio.hears(10e3)
    other.hears(-5e3)
    radio.device.setGain(*RX, 0)
    radio.device.setGain(*RX, "IF", 3)
    radio.device.setGainMode(*RX, True)
    radio.device.writeSetting("biastee", "true")
    assert radio.device.getGain(*RX, "IF") == 3
    ask("note the streams")
    radio.device.setFrequency(*RX, 433.498e6)
    radio.hears(2e3)
    radio.device.setFrequency(*RX, 2.4e9)
    radio.hears_zeros()
    ask("find one deaf")
    radio.device.setFrequency(*RX, 433.3e6)
    radio.device.setFrequencyCorrection(*RX, 10)
    radio.hears(-4333)
    radio.device.setSampleRate(*RX, 12_345)
    radio.hears(-4333)

    # `other` has not been read for a while. That is the only way to an overflow.
    radio.take(12_345)
    other.until("an overflow", lambda _: other.overflows > 0)
    assert radio.device.deactivateStream(radio.stream) == 0
    assert (
        radio.device.readStream(radio.stream, [np.zeros(8, np.complex64)], 8, 0, 0).ret == SOAPY_SDR_TIMEOUT
    )
    radio.start().hears(-4333)


def outages() -> None:
    radio = Radio("", 433.29e6).start()
    for outage in ["unplug", "stop"]:
        radio.hears(10e3)
        ask(outage)
        radio.hears_zeros()
        radio.take(24_000)
        # Zeros are stamped without a hole, and do not run ahead of the clock.
        first = radio.times[0][1]
        assert all(abs(stamp - first - done / 48e3 * 1e9) < 1000 for done, stamp in radio.times), radio.times
        assert radio.times[-1][1] < radio.device.getHardwareTime()
        radio.until("zeros in real time", lambda _: radio.device.getHardwareTime() - radio.times[-1][1] < 3e8)
        ask("mend")
    radio.hears(10e3)


def frozen() -> None:
    radio = Radio("", 433.29e6).start()
    radio.hears(10e3)
    ask("freeze")
    samples = radio.take(5 * 48_000)
    assert radio.overflows == 0
    assert np.count_nonzero(samples == 0) > 1.5 * 48_000 and samples[-4800:].all()
    done, stamps = np.array(radio.times).T
    assert (np.diff(stamps) > 0).all()
    assert abs((stamps - stamps[0]) / 1e9 - done / 48e3).max() < 0.02
    assert stamps[-1] < radio.device.getHardwareTime()


def short_reads() -> None:
    """The daemon corrects its time stamps most just after a start, by more than such a read lasts."""
    for _ in range(3):
        radio = Radio("", 433.29e6, 96e3).start()
        ask("restart")
        radio.take(48_000, piece=1)
        assert (np.diff(np.array(radio.times)[:, 1]) > 0).all()
        radio.device.deactivateStream(radio.stream)


def audit() -> None:
    """Follows the soak's tone at 100.003 MHz until standard input ends. Each line asks for proof of it."""
    radio = Radio(",bandwidth=12500", 100e6).start()
    buffer, last_stamp, owed = np.zeros(4800, np.complex64), 0, 1
    while True:
        if owed == 0 and select.select([sys.stdin], [], [], 0)[0]:
            if not sys.stdin.readline():
                return
            owed = 3
        read = radio.device.readStream(radio.stream, [buffer], len(buffer), 0, 5_000_000)
        if read.ret == SOAPY_SDR_OVERFLOW:
            continue
        assert read.ret > 0 and read.timeNs > last_stamp, (read.ret, read.timeNs, last_stamp)
        last_stamp, samples = read.timeNs, buffer[: read.ret]
        if len(samples) > 1 and samples.all():
            hertz = np.angle(np.vdot(samples[:-1], samples[1:])) / (2 * np.pi) * 48e3
            assert abs(hertz - 3000) < 200, (hertz, samples)
            if owed == 1:
                print("hears", flush=True)
            owed = max(owed - 1, 0)


def receiver() -> None:
    radio = Radio(",device=attic", 433.2e6, 2.5e6)
    assert radio.device.listGains(*RX) == ("LNA", "MIX", "VGA")
    for stage, gain in [("LNA", 9), ("MIX", 0), ("IF", 10), ("TIA", 4)]:
        radio.device.setGain(*RX, stage, gain)
    radio.device.writeSetting("biastee", "true")
    radio.start().hears(100e3)
    guest = Radio(",device=A1", 433.31e6)
    guest.device.setGain(*RX, 21)
    guest.start().hears(-10e3)
    ask("see the settings")


def forked() -> None:
    radio = Radio("", 433.29e6)
    if child := os.fork():
        assert os.waitpid(child, 0)[1] == 0
    else:
        radio.start().hears(10e3)
        os._exit(0)


def bad_input() -> None:
    assert all(found["driver"] != "airspyd" for found in SoapySDR.Device.enumerate())
    listed = [dict(found).get("device") for found in SoapySDR.Device.enumerate("driver=airspyd")]
    assert listed == [None, "0x00000000000000A1"], listed
    for wrong in [
        "bandwith=1k",
        "bandwidth=wide",
        "bandwidth=5",
        "rewind-ms=501",
        "latency-ms=-1",
        "device=",
        "pool=perhaps",
    ]:
        make = lambda wrong=wrong: SoapySDR.Device(f"driver=airspyd,{wrong}")  # noqa: E731
        raises(make, wrong.split("=")[0], "device, name, bandwidth, rewind-ms and latency-ms")
    raises(lambda: SoapySDR.Device("driver=airspyd,device=cellar"), "cellar", "A1")
    raises(lambda: SoapySDR.Device("driver=airspyd,pool=true,device=A1"), "exclude each other")
    radio = Radio("", 433.29e6)
    raises(lambda: radio.device.setSampleRate(*RX, 7999), "8000")
    raises(lambda: radio.device.setFrequency(*RX, float("nan")), "frequency")
    raises(lambda: radio.device.setupStream(SOAPY_SDR_RX, "CU8"), "CF32 or CS16")
    raises(lambda: radio.device.setupStream(SOAPY_SDR_RX, "CF32", [1]), "one receive channel")
    radio.start().hears(10e3)
    raises(lambda: radio.device.setupStream(SOAPY_SDR_RX, "CS16"), "active")


def sensors() -> None:
    radio = Radio(",bandwidth=12500", 433.299e6)
    assert radio.device.listSensors(*RX) == ("state", "level_dbfs", "snr_db", "offset_hz")

    def read() -> list[str]:
        return [radio.device.readSensor(*RX, key) for key in radio.device.listSensors(*RX)]

    assert read() == ["inactive", "nan", "nan", "nan"]
    raises(lambda: radio.device.readSensor(*RX, "rssi"), "rssi", "snr_db")
    radio.start().take(24_000)
    state, level, snr, offset = read()
    assert state == "streaming" and abs(float(level) + 26) < 0.5, read()
    assert float(snr) > 30 and abs(float(offset) - 1000) < 5, read()
    for outage, state in [("unplug", "unplug"), ("stop", "restart")]:
        ask(outage)
        radio.until(state, lambda _, state=state: read() == [state, "nan", "nan", "nan"])


def many() -> None:
    """Under the usual limit on descriptors. More than 256 need a second connection."""
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024))
    radios = [Radio(",bandwidth=5k,latency-ms=250", 433.299e6, 8e3).start() for _ in range(270)]
    assert len(os.listdir("/proc/self/fd")) < 2 * len(radios)
    assert len(os.listdir("/proc/self/task")) < len(radios) + 20
    for radio in radios[::90] + radios[-1:]:
        radio.hears(1000)


def rewind() -> None:
    """A receiver that has been kept running for a while."""
    radio = Radio(",rewind-ms=400", 433.29e6)
    asked = radio.device.getHardwareTime()
    radio.start().take(100)
    assert asked - radio.times[0][1] > 200e6


if __name__ == "__main__":
    globals()[sys.argv[1]]()
    print("done", flush=True)
