"""Makes the calls that real programs make to the SoapySDR driver, in their order: replays.py PROGRAM

Each was written from the source of the version that it names. The receiver is an R2 at 2.5 MS/s, with tones at
433.3 and 433.5 MHz.
"""

import sys
import threading
import time

import numpy as np
import SoapySDR
from soapy import RX, WAIT_LIMIT, ask
from SoapySDR import SOAPY_SDR_OVERFLOW, SOAPY_SDR_RX


class Stream:
    def __init__(self, device, format, length, timeout_us=100_000):
        self.device, self.timeout_us = device, timeout_us
        self.stream = device.setupStream(SOAPY_SDR_RX, format, [0])
        self.buffer = np.ones((length, 2), np.float32 if format == "CF32" else np.int16)
        self.full_scale = 1 if format == "CF32" else 32768
        assert device.activateStream(self.stream) == 0

    def read(self):
        """One call. Most programs quit at any error, and so does this, unless it was too slow itself."""
        read = self.device.readStream(self.stream, [self.buffer], len(self.buffer), 0, self.timeout_us)
        if read.ret == SOAPY_SDR_OVERFLOW:
            return self.read()
        assert read.ret > 0, SoapySDR.errToStr(read.ret)
        self.time_ns = read.timeNs
        return (self.buffer[: read.ret, 0] + 1j * self.buffer[: read.ret, 1]) / self.full_scale

    def level(self, samples, offset):
        turn = np.exp(-2j * np.pi * offset / self.device.getSampleRate(*RX) * np.arange(len(samples)))
        return 20 * np.log10(abs(np.mean(samples * turn)) + 1e-12)

    def hears(self, offset):
        deadline = time.monotonic() + WAIT_LIMIT
        while len(samples := self.read()) < 400 or abs(self.level(samples, offset) + 26) > 0.5:
            assert time.monotonic() < deadline, f"waited in vain for a tone at {offset}"


def osmocom_source():
    """GNU Radio Companion 3.10's osmocom Source, on gr-osmosdr 0.2.4."""
    device = SoapySDR.Device("soapy=0,driver=airspyd,bandwidth=30k,numchan=1")
    device.setSampleRate(*RX, 96e3)
    device.setFrequency(*RX, 433.29e6)
    device.setFrequencyCorrection(*RX, 0)
    device.setDCOffsetMode(*RX, False)
    device.setGainMode(*RX, False)
    device.setGain(*RX, 10)
    for stage in device.listGains(*RX)[0], device.listGains(*RX)[-1]:
        device.setGain(*RX, stage, 20)
    device.setAntenna(*RX, "")
    device.setBandwidth(*RX, 0)
    assert device.getBandwidth(*RX) == 30e3
    Stream(device, "CF32", 4096).hears(10e3)


def soapy_custom_source():
    """GNU Radio Companion 3.10's Soapy Custom Source, which checks each value first."""
    device = SoapySDR.Device("driver=airspyd,bandwidth=30k")
    assert any(range.minimum() <= 96e3 <= range.maximum() for range in device.getSampleRateRange(*RX))
    device.setSampleRate(*RX, 96e3)
    device.setBandwidth(*RX, 0)
    device.setFrequency(*RX, 433.29e6)
    assert device.hasFrequencyCorrection(*RX) and device.hasGainMode(*RX) and device.hasDCOffsetMode(*RX)
    device.setGainMode(*RX, False)
    assert device.getGainRange(*RX).minimum() <= 20 <= device.getGainRange(*RX).maximum()
    device.setGain(*RX, 20)
    device.setDCOffsetMode(*RX, True)
    assert (device.getBandwidth(*RX), device.getGain(*RX), device.getDCOffsetMode(*RX)) == (30e3, 20, True)
    Stream(device, "CF32", 4096).hears(10e3)


def rtlsdr_airband():
    """8e45496. It takes a range without a step for its two ends."""
    probe = SoapySDR.Device("driver=airspyd")
    [rates] = probe.getSampleRateRange(*RX)
    assert rates.minimum() <= 2.56e6 <= rates.maximum() and 0 < rates.step() < 1e3
    rate = rates.minimum() + rates.step() * round((2.56e6 - rates.minimum()) / rates.step())
    SoapySDR.Device.close(probe)
    device = SoapySDR.Device("driver=airspyd")
    device.setSampleRate(*RX, rate)
    device.setFrequency(*RX, 433e6)
    device.setFrequencyCorrection(*RX, 0)
    device.setGainMode(*RX, True)
    Stream(device, "CF32", 40_000, 1_000_000).hears(300e3)


def dump1090():
    """dump1090-fa 4f47d12, which wants exactly one match, as CubicSDR does."""
    assert len(SoapySDR.Device.enumerate("driver=airspyd,pool=true")) == 1
    device = SoapySDR.Device("driver=airspyd,pool=true")
    device.setSampleRate(*RX, 2.4e6)
    device.setFrequency(*RX, 433e6)
    device.setGainMode(*RX, False)
    device.setGain(*RX, device.getGainRange(*RX).maximum())
    device.setBandwidth(*RX, 3e6)
    Stream(device, "CS16", 131_072, 5_000_000).hears(300e3)


def dumpvdl2():
    """3f583da. It loses whatever overshoots a multiple of its reads."""
    device = SoapySDR.Device("driver=airspyd")
    device.setSampleRate(*RX, 2.1e6)
    device.setFrequency(*RX, 433.3e6)
    device.setFrequencyCorrection(*RX, 0)
    device.setBandwidth(*RX, 25e3)
    device.setDCOffsetMode(*RX, True)
    device.setGainMode(*RX, True)
    stream = Stream(device, "CS16", 65_536, 1_000_000)
    stream.hears(0)
    assert [len(stream.read()) for _ in range(30)] == [65_536] * 30


def ais_catcher():
    """0.61, which quits at its first timeout of 100 ms."""
    device = SoapySDR.Device("driver=airspyd")
    device.setSampleRate(*RX, 288e3)
    device.setFrequency(*RX, 433.29e6)
    device.setGainMode(*RX, True)
    stream = Stream(device, "CF32", 65_536)
    for outage in ["stall", "freeze", "restart"]:
        stream.hears(10e3)
        count, began = len(stream.read()), stream.time_ns
        asking = threading.Thread(target=ask, args=[outage])
        asking.start()
        while asking.is_alive():
            count += len(stream.read())
        deadline = time.monotonic() + WAIT_LIMIT
        while not (samples := stream.read()).all() or stream.time_ns - began < 1e9:
            count += len(samples)
            assert time.monotonic() < deadline
        assert abs(count / 288e3 - (stream.time_ns - began) / 1e9) < 0.02, outage


def soapy_connector():
    """OpenWebRX's, 03d5b97. A change of profile sets the rate and the centre of a stream that runs."""
    device = SoapySDR.Device("driver=airspyd")
    device.setFrequency(*RX, 433.4e6)
    device.setSampleRate(*RX, 2.5e6)
    device.setGainMode(*RX, True)
    stream = Stream(device, "CF32", 64_512, 1_000_000)
    stream.hears(-100e3)
    for rate, centre in [(2.5e6, 433.0e6), (2.4e6, 433.9e6), (2e6, 433.6e6)]:
        device.setSampleRate(*RX, rate)
        device.setFrequency(*RX, centre)
        stream.hears(433.3e6 - centre)


def soapy_remote():
    """0.5.2's server passes on its client's `remote:` keys without the prefix."""
    arguments = "driver=airspyd,remote=tcp://[::1]:55132,timeout=1000000,ipver=4,soapy_remote_no_deeper=1"
    device = SoapySDR.Device(arguments)
    device.setFrequency(*RX, 433.29e6)
    Stream(device, "CF32", 714).hears(10e3)


def scanner():
    """Any scanner takes the first samples after a retune for the new channel, however far behind it was."""
    cases = [
        (",bandwidth=12.5k", 48e3, 433.3e6, 433.35e6, 0),
        (",bandwidth=12.5k", 48e3, 433.3e6, 433.298e6, 2e3),
        (",device=A1", 2.5e6, 433.3e6, 433.35e6, 0),
        (",device=A1", 250e3, 433.3e6, 433.9e6, 0),
    ]
    for arguments, rate, first, second, offset_at_second in cases:
        device = SoapySDR.Device("driver=airspyd" + arguments)
        device.setSampleRate(*RX, rate)
        device.setFrequency(*RX, first)
        stream = Stream(device, "CF32", int(rate / 500), 1_000_000)
        for _ in range(8):
            device.setFrequency(*RX, first)
            assert abs(stream.level(stream.read(), 0) + 26) < 0.5, (arguments, rate)
            # Samples queue up meanwhile.
            time.sleep(0.05)
            asked = device.getHardwareTime()
            device.setFrequency(*RX, second)
            samples = stream.read()
            assert samples.any() and stream.time_ns > asked - 30e6, (arguments, rate)
            assert stream.level(samples, 0) < -60, (arguments, rate, stream.level(samples, 0))
            assert offset_at_second == 0 or abs(stream.level(samples, offset_at_second) + 26) < 0.5
        SoapySDR.Device.close(device)


if __name__ == "__main__":
    globals()[sys.argv[1]]()
    print("done", flush=True)
