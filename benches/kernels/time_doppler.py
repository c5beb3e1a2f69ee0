"""Time doppler-dsp's Q15 half-band decimator for the kernels benchmark.

Arguments: samples per call, calls per round, then the taps. Each line on
standard input runs one round and is answered with its CPU time in nanoseconds.
"""

import sys
import time

import numpy as np
from doppler.resample import HalfbandDecimatorQ15


def main() -> None:
    samples, calls = int(sys.argv[1]), int(sys.argv[2])
    decimator = HalfbandDecimatorQ15(np.array(sys.argv[3:], dtype=np.float32))
    parts = np.random.default_rng(1).integers(-8192, 8192, 2 * samples, dtype=np.int16)
    for _ in sys.stdin:
        start = time.thread_time_ns()
        for _ in range(calls):
            output = decimator.execute(parts)
        elapsed = time.thread_time_ns() - start
        if len(output) != samples:
            sys.exit(f"doppler-dsp returned {len(output)} values in place of {samples}")
        print(elapsed, flush=True)


if __name__ == "__main__":
    main()
