#!/usr/bin/python3
"""Print a receiver's strongest signal twice a second, through any replug.

    examples/peak.py [DEV]

This is a whole client of airspyd: one D-Bus call, then the ring that docs/ring.md describes.
It needs Debian's python3-dbus and python3-numpy. AIRSPYD_BUS names the bus, as for airspyctl.
"""

import mmap
import os
import socket
import struct
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
from dbus.bus import BusConnection
from dbus.exceptions import DBusException

MAGIC, VERSION = b"airspyd\0", 1
HEAD, TAIL, PAUSE = 8, 9, 10  # the words of the header that change
CAUSES = {
    1: "unplug",
    2: "stall",
    3: "overload",
    4: "slow-reader",
    5: "rate-change",
    6: "out-of-band",
    7: "failover",
    8: "restart",
    9: "unavailable",
    10: "retune",
}
BINS = 4096
SECONDS = 0.5


class Slot(NamedTuple):
    """What the ring says of one block."""

    offset: int
    samples: int
    first: int
    time: int
    utc_offset: int
    frequency: int
    rate: int
    epoch: int
    gap_cause: int
    gap_samples: int
    gap_exact: int


@dataclass
class Block:
    """About 5 ms of samples, copied out of the ring."""

    slot: Slot
    iq: npt.NDArray[np.complex64]


@dataclass
class Gap:
    """Samples that are missing before the next block."""

    cause: str
    samples: int


@dataclass
class Pause:
    """Nothing is coming for now."""

    cause: str


class Stream:
    """The reading end of a cf32 stream. The daemon ends it when `wake` is closed."""

    def __init__(self, ring: int, wake: int) -> None:
        self.memory = mmap.mmap(ring, 0, prot=mmap.PROT_READ)
        os.close(ring)
        magic, version, _, *layout = struct.unpack_from("<8s7Q", self.memory)
        if (magic, version) != (MAGIC, VERSION):
            sys.exit(f"this ring has version {version}, and only {VERSION} is known here")
        self.slot_count, self.slot_size, self.slots_offset, self.data_offset, _ = layout
        # numpy reads each word with one load, where struct may go byte by byte.
        self.header = np.frombuffer(self.memory, "<u8", count=PAUSE + 1)
        self.wake = socket.socket(fileno=wake)
        self.wake.setblocking(True)
        self.next, self.expected = struct.unpack("<2Q", self.wake.recv(16))

    def word(self, which: int) -> int:
        """Load a word of the header. Python has no fences, so system calls stand in for them."""
        os.getppid()
        value = int(self.header[which])
        os.getppid()
        return value

    def copy(self, number: int) -> Block | None:
        """Return a block, unless the daemon overwrote it before or during the copy."""
        place = self.slots_offset + number % self.slot_count * self.slot_size
        slot = Slot(*struct.unpack_from("<4Qq6Q", self.memory, place))
        if self.word(TAIL) > number:
            return None
        iq = np.frombuffer(self.memory, "<c8", slot.samples, self.data_offset + slot.offset).copy()
        return Block(slot, iq) if self.word(TAIL) <= number else None

    def events(self) -> Iterator[Block | Gap | Pause]:
        """Yield what happens, until the stream is closed or the daemon is gone."""
        pause = 0
        while True:
            while self.next < (head := self.word(HEAD)):
                if (block := self.copy(self.next)) is None:
                    self.next = max(self.next + 1, (self.word(TAIL) + head) // 2)
                    continue
                slot = block.slot
                if (lost := slot.first - slot.gap_samples - self.expected) > 0:
                    yield Gap("slow-reader", lost)
                if slot.gap_cause:
                    yield Gap(CAUSES.get(slot.gap_cause, "unknown"), slot.gap_samples)
                yield block
                self.next, self.expected, pause = self.next + 1, slot.first + slot.samples, 0
            if (cause := self.word(PAUSE)) not in (0, pause):
                yield Pause(CAUSES.get(cause, "unknown"))
            pause = cause
            if not self.wake.recv(4096):
                return


def open_stream(device: str | None) -> Stream:
    """Ask the daemon for the whole band of a receiver, or of the only one."""
    address = os.environ.get("AIRSPYD_BUS") or "system"
    standard = {"system": BusConnection.TYPE_SYSTEM, "session": BusConnection.TYPE_SESSION}
    options = {"format": "cf32"} | ({"device": device} if device else {})
    _path, ring, wake = BusConnection(standard.get(address, address)).call_blocking(
        "org.airspyd.Daemon1",
        "/org/airspyd/Daemon1",
        "org.airspyd.Manager1",
        "OpenStream",
        "a{sv}",
        [options],
    )
    return Stream(ring.take(), wake.take())


def strongest(blocks: list[Block]) -> str:
    """Describe the highest bin of the mean spectrum of blocks that follow on from each other."""
    iq, slot = np.concatenate([block.iq for block in blocks]), blocks[0].slot
    window = np.blackman(BINS)
    # Sixteen stretches are enough, and cost the same at any rate.
    starts = np.linspace(0, len(iq) - BINS, 16).astype(int)
    spectra = np.fft.fft([iq[start : start + BINS] * window / window.sum() for start in starts])
    power = np.mean(np.abs(spectra) ** 2, axis=0)
    hertz = slot.frequency + np.fft.fftfreq(BINS, 1 / slot.rate)[power.argmax()]
    return f"{hertz / 1e6:.4f} MHz at {10 * np.log10(power.max() + 1e-20):.1f} dBFS"


def main() -> None:
    """Report until Ctrl-C."""
    blocks: list[Block] = []
    for event in open_stream(sys.argv[1] if len(sys.argv) > 1 else None).events():
        match event:
            case Pause(cause):
                print(f"waiting: {cause}", flush=True)
            case Gap(cause, samples):
                print(f"gap: {cause}, {samples} samples lost", flush=True)
                blocks = []
            case Block(slot):
                if blocks and blocks[0].slot.frequency != slot.frequency:
                    blocks = []
                blocks.append(event)
                if slot.first - blocks[0].slot.first >= SECONDS * slot.rate:
                    print(strongest(blocks), flush=True)
                    blocks = []
    sys.exit("the stream was closed, or airspyd has stopped")


if __name__ == "__main__":
    try:
        main()
    except DBusException as error:
        sys.exit(error.get_dbus_message())
    except KeyboardInterrupt:
        pass
