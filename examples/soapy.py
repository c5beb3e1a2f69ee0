#!/usr/bin/python3
"""Print the power of a channel, through SoapySDR.

    examples/soapy.py [HERTZ]

It needs Debian's python3-soapysdr and python3-numpy. AIRSPYD_BUS names the bus, as for airspyctl.
"""

import sys

import numpy as np
from SoapySDR import SOAPY_SDR_CF32, SOAPY_SDR_RX, Device

sdr = Device("driver=airspyd,bandwidth=12.5k")
sdr.setSampleRate(SOAPY_SDR_RX, 0, 48e3)
sdr.setFrequency(SOAPY_SDR_RX, 0, float(sys.argv[1]) if sys.argv[1:] else 851.0125e6)
stream = sdr.setupStream(SOAPY_SDR_RX, SOAPY_SDR_CF32)
sdr.activateStream(stream)
samples = np.empty(4800, np.complex64)
while True:
    if (count := sdr.readStream(stream, [samples], len(samples)).ret) > 0:
        print(f"{10 * np.log10(np.mean(abs(samples[:count]) ** 2) + 1e-20):.1f} dBFS", flush=True)
