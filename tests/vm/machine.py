"""A QEMU guest that runs commands, and has USB ports for simulated receivers."""

import cmath
import json
import math
import socket
import struct
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

PORTS = 8
# Seconds that anything may take on an emulated CPU of a busy host. Only a failing test waits so long.
WAIT_LIMIT = 180


def until(what: str, probe: Callable[[], T | None]) -> T:
    """Waits for `probe` to return something true."""
    deadline = time.monotonic() + WAIT_LIMIT
    while not (found := probe()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.3)
    return found


class Receiver:
    """A simulated receiver that is plugged in."""

    def __init__(self, rig: Path, port: Path, spec: str) -> None:
        command: list[str | Path] = [rig, "redirect", port, spec]
        self._rig = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        assert self._ask("") == "ok\n"

    def _ask(self, line: str) -> str:
        assert self._rig.stdin and self._rig.stdout
        self._rig.stdin.write(line)
        self._rig.stdin.flush()
        return str(self._rig.stdout.readline())

    def fault(self, kind: str) -> None:
        assert self._ask(f"fault {kind}\n") == "ok\n"

    def state(self) -> Any:
        return json.loads(self._ask("state\n"))

    def unplug(self) -> None:
        if self._rig.returncode is None:
            self._rig.communicate(timeout=WAIT_LIMIT)


class Listener:
    """Takes the samples that the guest writes to /dev/virtio-ports/samples, and finds their one tone."""

    def __init__(self, source: socket.socket) -> None:
        self._blocks, self._latest = 0, b""
        source.settimeout(None)
        threading.Thread(target=self._drain, args=[source], daemon=True).start()

    def _drain(self, source: socket.socket) -> None:
        with source.makefile("rb") as samples:
            while block := samples.read(65536):
                self._blocks, self._latest = self._blocks + 1, block

    def _fresh_block(self) -> bytes:
        beyond_any_queue = self._blocks + 8
        until("samples", lambda: self._blocks > beyond_any_queue)
        return self._latest

    def tone_in_cs16(self) -> float:
        """The tone's offset from the centre, as a share of the IQ rate."""
        samples = [complex(i, q) for i, q in struct.iter_unpack("<hh", self._fresh_block())]
        turn = sum((later * sample.conjugate() for sample, later in pairwise(samples)), 0j)
        assert abs(turn) > 0.9 * sum(abs(sample) ** 2 for sample in samples), "there is no tone"
        return cmath.phase(turn) / cmath.tau

    def tone_in_raw(self) -> float:
        """Likewise. The ADC runs at twice the IQ rate, and sees the band mirrored about a quarter of that."""
        codes = [code for (code,) in struct.iter_unpack("<H", self._fresh_block())]
        rest = sum(codes) / len(codes)
        x = [code - rest for code in codes]
        # A sine of w radians a sample obeys x[n-1] + x[n+1] = 2 cos(w) x[n].
        pairs = [(x[n - 1] + x[n + 1], x[n]) for n in range(1, len(x) - 1)]
        power = sum(middle**2 for _, middle in pairs)
        gain = sum(outer * middle for outer, middle in pairs) / power
        assert sum((outer - gain * middle) ** 2 for outer, middle in pairs) < 0.1 * power, "there is no tone"
        return 0.5 - math.acos(gain / 2) / math.pi


class Machine(ExitStack):
    """Boots from `image`, which it leaves unchanged. The guest reads `scratch`/share as /mnt."""

    def __init__(self, image: Path, rig: Path, scratch: Path) -> None:
        super().__init__()
        self._rig, self._scratch = rig, scratch
        self.share = scratch / "share"
        self.share.mkdir()
        self.console = scratch / "console"
        self._arguments = [
            *"-accel tcg -cpu max -machine q35,sata=off -smp 2 -m 1536 -nodefaults -display none".split(),
            *("-kernel", f"{image}/vmlinuz", "-initrd", f"{image}/initrd.img"),
            *("-append", "root=/dev/vda rw console=ttyS0 quiet mitigations=off cryptomgr.notests"),
            *("-drive", f"file={image}/root.img,format=raw,if=virtio,snapshot=on"),
            *("-virtfs", f"local,path={self.share},mount_tag=host,security_model=none,readonly=on"),
            *("-serial", f"file:{self.console}", "-device", "virtio-rng", "-device", "virtio-serial"),
            *("-device", f"qemu-xhci,p2={PORTS},p3={PORTS}"),
        ]
        for name in "agent", "samples":
            self._add_socket(name, f"virtserialport,name={name}")
        for port in range(PORTS):
            self._add_socket(f"usb{port}", f"usb-redir,port={port + 1}")

    def _add_socket(self, name: str, device: str) -> None:
        self._arguments += ["-chardev", f"socket,id={name},path={self._scratch / name},server=on,wait=off"]
        self._arguments += ["-device", f"{device},chardev={name}"]

    def _connect(self, name: str) -> socket.socket:
        connection = self.enter_context(socket.socket(socket.AF_UNIX))
        until(f"QEMU's socket {name}", lambda: connection.connect_ex(str(self._scratch / name)) == 0)
        connection.settimeout(2 * WAIT_LIMIT)
        return connection

    def boot(self) -> None:
        qemu = self.enter_context(subprocess.Popen(["qemu-system-x86_64", *self._arguments]))
        self.callback(qemu.kill)
        self._agent = self._connect("agent").makefile("rwb")
        self.listener = Listener(self._connect("samples"))
        self._await_agent()

    def reboot(self) -> None:
        self._agent.write(b"systemctl reboot; sleep inf\0")
        self._agent.flush()
        self._await_agent()

    def _await_agent(self) -> None:
        while (line := self._agent.readline()) != b"ready\n":
            assert line, "the guest has gone"
        self.run("systemctl is-system-running --wait")

    def plug(self, port: int, spec: str) -> Receiver:
        receiver = Receiver(self._rig, self._scratch / f"usb{port}", spec)
        self.callback(receiver.unplug)
        return receiver

    def attempt(self, script: str) -> tuple[int, str]:
        """Runs bash as root, up to the first command that fails. Returns the exit code and all output."""
        self._agent.write(script.encode() + b"\0")
        self._agent.flush()
        answer = b""
        while b"\0" not in answer:
            line = self._agent.readline()
            assert line, "the guest has gone"
            answer += line
        output, _, code = answer.partition(b"\0")
        return int(code), output.decode(errors="replace")

    def run(self, script: str) -> str:
        code, output = self.attempt(script)
        assert code == 0, f"`{script}` ended with {code}:\n{output}"
        return output

    def fails(self, script: str, *complaints: str) -> None:
        code, output = self.attempt(script)
        assert code != 0 and all(part in output for part in complaints), f"`{script}` gave {code}:\n{output}"

    def wait(self, script: str) -> None:
        until(f"`{script}`", lambda: self.attempt(script)[0] == 0)
