"""A station's life, from installing the package to purging it. Each chapter goes on from the last."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from machine import PORTS, Machine, until

SERIAL = "00000000000000A1"
JOURNAL = f"journalctl -u airspyd SERIAL={SERIAL} -o cat"
OUTAGE_ID = "9449b30e3f8a4f3392dfb555ae38a9ee"
R2 = f"r2,serial={SERIAL},tone=433.3M"
RATE, OFFSET = 2.5e6, 300e3
HF_SERIAL = "00000000000000B2"
DEVICE = f"org.airspyd.Daemon1 /org/airspyd/Daemon1/devices/{SERIAL} org.airspyd.Device1"
RECEIVE = f"airspyctl rx {SERIAL} --format raw --samples 100k -o /dev/null"
NODE = "$(udevadm info --query=name --root /sys/bus/usb/devices/1-{})"
USBFS_MIB = "/sys/module/usbcore/parameters/usbfs_memory_mb"
# Everything that an installation could leave. Backups of the account files are not the package's.
INVENTORY = "find /etc /usr -xdev -not -name '*-'"


class Story:
    def __init__(self, guest: Machine, package: Path) -> None:
        self.guest, self.package = guest, package

    def status(self, name: str = SERIAL) -> Any:
        return json.loads(self.guest.run(f"airspyctl --json status {name}"))

    def await_state(self, state: str, name: str = SERIAL) -> None:
        self.guest.wait(f"airspyctl list 2>/dev/null | grep '^{name}.* {state} '")

    def unit(self, key: str) -> str:
        return self.guest.run(f"systemctl show --value --property {key} airspyd")

    def configure(self, lines: str) -> None:
        text = f"[device.north]\nserial = '{SERIAL}'\n{lines}"
        self.guest.run(f'echo "{text}" >/etc/airspyd.toml; systemctl reload airspyd')

    def read(self, serial: str = SERIAL, encoding: str = "raw") -> None:
        """Starts a reader that lasts. Emulated floating point is far too slow to keep up with IQ."""
        self.guest.run(
            "systemd-run --unit reader --uid member --property StandardError=truncate:/tmp/reader.log"
            " --property StandardOutput=file:/dev/virtio-ports/samples"
            f" airspyctl rx {serial} --format {encoding} -o -"
        )
        listener = self.guest.listener
        self.tone = listener.tone_in_raw if encoding == "raw" else listener.tone_in_cs16

    def hear(self, offset: float = OFFSET, rate: float = RATE) -> None:
        """Nothing restarts the reader, so it is still the same. A gap moves the estimate a little."""
        heard = self.tone() * rate
        assert abs(heard - offset) < rate / 10_000, f"the tone is at {heard:.0f} Hz, not at {offset:.0f}"

    def gaps(self, cause: str) -> int:
        return self.guest.run("cat /tmp/reader.log").count(f"gap: {cause}")

    def live_through(self, cause: str, mishap: Callable[[], object]) -> None:
        before = self.gaps(cause)
        mishap()
        until(f"a gap for {cause}", lambda: self.gaps(cause) > before)
        self.hear()

    def installing_takes_over_a_receiver_that_the_kernel_had_grabbed(self) -> None:
        self.before = set(self.guest.run(INVENTORY).splitlines())
        self.r2 = self.guest.plug(0, R2)
        self.guest.wait("test -e /sys/bus/usb/drivers/airspy/1-1:1.0")
        shutil.copy(self.package, self.guest.share / "airspyd.deb")
        self.guest.run("apt-get install -y /mnt/airspyd.deb")
        self.guest.wait("systemctl is-active airspyd")
        assert self.guest.run(f"stat -c '%U %G %a' {NODE.format(1)}") == "airspyd plugdev 660"
        self.await_state("idle")

    def plugging_in_starts_the_service(self) -> None:
        self.r2.unplug()
        self.await_state("absent")
        self.guest.run("systemctl stop airspyd; dmesg --clear")
        self.r2 = self.guest.plug(0, R2)
        self.guest.wait("systemctl is-active airspyd")
        self.guest.wait("dmesg | grep 'airspy.*Registered as swradio'")
        self.await_state("idle")

    def a_client_starts_the_service(self) -> None:
        self.guest.run("systemctl stop airspyd")
        self.guest.fails("as stranger airspyctl doctor", "systemctl start airspyd")
        assert SERIAL in self.guest.run("as stranger airspyctl list")

    def a_member_of_plugdev_tunes_and_receives(self) -> None:
        self.guest.run(f"as member airspyctl set {SERIAL} sample-rate=2.5M frequency=400M")
        self.guest.run(f"as member busctl set-property {DEVICE} Frequency t 433000000")
        self.read(encoding="cs16")
        self.hear()
        self.guest.run("test -e /sys/bus/usb/drivers/usbfs/1-1:1.0; systemctl stop reader")

    def it_streams_sandboxed_and_not_as_root(self) -> None:
        self.read()
        self.hear()
        pid, uid = self.unit("MainPID"), self.guest.run("id -u airspyd")
        status = self.guest.run(f"cat /proc/{pid}/status").splitlines()
        for line in (
            f"Uid:\t{uid}\t{uid}\t{uid}\t{uid}",
            "CapBnd:\t" + "0" * 16,
            "NoNewPrivs:\t1",
            "Seccomp:\t2",
        ):
            assert line in status, f"{line!r} is not in {status}"
        assert uid != "0"
        self.guest.fails(f"nsenter --target {pid} --mount touch /etc/probe", "Read-only")
        self.guest.wait(f"ps -L -o comm,class,rtprio -p {pid} | grep -E '^usb-\\w+ +FF +10'")
        self.guest.wait(f"ps -L -o comm,nice -p {pid} | grep -E '^dsp-\\w+ +-15'")
        self.guest.wait("systemctl status airspyd | grep 'Status: \"Receivers: 1 streaming. Streams: 1\"'")
        rating = re.search(r"airspyd.service: ([\d.]+)", self.guest.run("systemd-analyze security airspyd"))
        assert rating and float(rating[1]) < 2, rating
        print(f"    exposure {rating[1]}")

    def one_reader_lives_through_every_mishap(self) -> None:
        def replug() -> None:
            self.r2.unplug()
            self.await_state("absent")
            self.r2 = self.guest.plug(1, R2)

        # Given the cursor of an entry that its filter leaves out, journalctl skips one that it lets through.
        self.since = self.guest.run(f"{JOURNAL} --lines 1 --show-cursor").split()[-1]
        self.live_through("unplug", replug)
        self.live_through("stall", lambda: self.r2.fault("wedge-until-reset"))
        assert self.r2.state()["port_resets"] > 0
        self.live_through("stall", lambda: self.r2.fault("halt"))
        self.live_through("restart", lambda: self.guest.run("systemctl restart airspyd"))
        self.live_through("restart", lambda: self.guest.run(f"kill -9 {self.unit('MainPID')}"))
        assert self.r2.state()["forbidden"] == 0

    def the_journal_tells_that_story(self) -> None:
        story = self.guest.run(f"{JOURNAL} --after-cursor '{self.since}'")
        print("    " + story.replace("\n", "\n    "))
        turns = ["unplugged", "port 1-2", "no samples.*resetting", "halted", "restarted", "restarted"]
        assert re.search(turns[0] + "".join(f".*{turn}.*streaming" for turn in turns[1:]), story, re.DOTALL)
        assert len(story.splitlines()) < 30
        outages = f"journalctl MESSAGE_ID={OUTAGE_ID} --output-fields OUTAGE_CAUSE -o cat"
        self.guest.wait(f"{outages} | tail -n 5 | xargs | grep -x 'unplug stall stall restart crash'")

    def the_network_server_is_off_until_enabled_and_then_sandboxed_on_loopback(self) -> None:
        def get(path: str) -> str:
            request = rf"printf 'GET {path} HTTP/1.0\r\nHost: localhost\r\n\r\n'"
            return f'bash -c "exec 3<>/dev/tcp/127.0.0.1/8073; {request} >&3; cat <&3"'

        assert self.guest.attempt("systemctl is-enabled airspyd-serve") == (1, "disabled")
        self.guest.run("systemctl enable --now airspyd-serve")
        self.guest.wait(f"{get('/metrics')} | grep '^airspyd_receiver_state.*{SERIAL}.*streaming.* 1$'")
        assert "user airspyd-serve may receive and tune" in self.guest.run(get("/api/doctor"))
        pid = self.guest.run("systemctl show --value --property MainPID airspyd-serve")
        status = self.guest.run(f"cat /proc/{pid}/status").splitlines()
        assert {"CapBnd:\t" + "0" * 16, "NoNewPrivs:\t1", "Seccomp:\t2"} <= set(status)
        sockets = [line.split() for line in self.guest.run("cat /proc/net/tcp").splitlines()]
        listening = {fields[1] for fields in sockets if fields[3] == "0A"}
        assert listening == {f"0100007F:{port:04X}" for port in (8073, 1234, 5555)}, listening

    def the_watchdog_ends_a_daemon_that_hangs(self) -> None:
        assert self.unit("WatchdogUSec") == "30s"
        self.guest.run(
            "mkdir /run/systemd/system/airspyd.service.d; cd /run/systemd/system/airspyd.service.d;"
            "printf '[Service]\\nWatchdogSec=6' >sooner.conf; systemctl daemon-reload"
        )
        self.live_through("restart", lambda: self.guest.run("systemctl restart airspyd"))
        pid, first_meal = self.unit("MainPID"), int(self.unit("WatchdogTimestampMonotonic"))
        until("meals", lambda: int(self.unit("WatchdogTimestampMonotonic")) > first_meal + 6_000_000)
        assert self.unit("MainPID") == pid
        self.guest.run("rm -r /run/systemd/system/airspyd.service.d")
        self.live_through("restart", lambda: self.guest.run(f"kill -STOP {pid}"))
        self.guest.run("journalctl -u airspyd | grep 'Watchdog timeout'; systemctl daemon-reload")

    def an_upgrade_keeps_the_configuration_and_the_reader(self) -> None:
        self.configure("linearity-gain = 9")
        tree = self.guest.share / "later"
        subprocess.run(["dpkg-deb", "--raw-extract", self.package, tree], check=True)
        control = tree / "DEBIAN/control"
        control.write_text(re.sub("(Version: .*)", r"\1+later", control.read_text()))
        build = ["dpkg-deb", "--root-owner-group", "-Znone", "--build", str(tree)]
        subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
        self.live_through("restart", lambda: self.guest.run("dpkg -i /mnt/later.deb"))
        assert self.guest.run(f"readlink /proc/{self.unit('MainPID')}/exe") == "/usr/bin/airspyd"
        assert self.status("north")["settings"]["linearity-gain"] == 9
        self.guest.run("systemctl stop reader")

    def another_user_may_list_and_no_more(self) -> None:
        assert "north" in self.guest.run("as stranger airspyctl list")
        self.guest.fails(f"as stranger {RECEIVE}", "may not receive", "plugdev")
        self.guest.fails("as stranger airspyctl set frequency=100M", "may not change")
        self.guest.fails(f"as stranger busctl set-property {DEVICE} Frequency t 100000000", "Access denied")
        self.guest.fails(f"as stranger busctl call {DEVICE} Configure 'a{{sv}}' 1 ppm d 1", "Access denied")
        self.guest.fails("as member airspyctl release", "administrators")
        assert self.status()["settings"]["frequency"] == 433_000_000

    def only_root_retunes_a_locked_receiver_and_only_by_force(self) -> None:
        self.configure("locked = true")
        self.guest.fails("as stranger airspyctl set frequency=100M", "may not change")
        self.guest.fails("as member airspyctl set frequency=100M", "locked")
        self.guest.fails("as member airspyctl set --force frequency=100M", "administrators")
        self.guest.fails("airspyctl set frequency=100M", "locked", "--force")
        assert self.status()["settings"]["frequency"] == 433_000_000
        self.guest.run("airspyctl set --force frequency=434M")
        assert self.status()["settings"]["frequency"] == 434_000_000

    def a_reload_of_a_faulty_file_fails_and_changes_nothing(self) -> None:
        pid = self.unit("MainPID")
        self.guest.fails("echo 'frequency = 852.5' >>/etc/airspyd.toml; systemctl reload airspyd", "failed")
        self.guest.wait("journalctl -u airspyd | grep '/etc/airspyd.toml:4: '")
        assert "faulty" in self.unit("StatusText")
        assert self.status()["locked-by"] == "configuration"
        self.configure("")
        assert "faulty" not in self.unit("StatusText")
        assert (self.status()["locked-by"], self.unit("MainPID")) == ("", pid)

    def polkit_allows_a_user_by_rule(self) -> None:
        rule = (
            "polkit.addRule(function (action, subject) {"
            ' if (action.id == "org.airspyd.receive" && subject.user == "stranger") return polkit.Result.YES; });'
        )
        self.guest.run(f"echo '{rule}' >/etc/polkit-1/rules.d/50-stranger.rules")
        self.guest.wait(f"as stranger {RECEIVE}")
        self.guest.fails("as stranger airspyctl set frequency=100M", "may not change")
        self.guest.run("rm /etc/polkit-1/rules.d/50-stranger.rules")
        self.guest.wait(f"! as stranger {RECEIVE}")

    def polkit_allows_whoever_sits_at_the_machine(self) -> None:
        seated = (
            "systemd-run --quiet --wait --pipe --uid stranger --property PAMName=login"
            " --setenv XDG_SEAT=seat0 --setenv XDG_VTNR=1"
        )
        self.guest.run(f"{seated} sh -c 'airspyctl set frequency=433M && {RECEIVE}'")
        self.guest.fails(f"{seated} airspyctl release", "administrators")

    def denied_clears_by_itself(self) -> None:
        self.await_state("idle")
        self.guest.run(f"chown root {NODE.format(2)}")
        self.read()
        self.await_state("denied")
        self.guest.fails("as member airspyctl doctor", "may not open", "udevadm trigger")
        self.guest.run(f"chown airspyd {NODE.format(2)}")
        self.hear()
        self.guest.run("systemctl stop reader")

    def busy_clears_by_itself(self) -> None:
        self.await_state("idle")
        self.guest.run("systemd-run --unit rival --uid member airspy_rx -a 2500000 -t 5 -r /dev/null")
        until("airspy_rx to stream", lambda: self.r2.state()["streaming"])
        self.read()
        self.await_state("busy")
        self.guest.fails("airspyctl doctor", "airspy_rx")
        self.guest.run("systemctl stop rival")
        self.hear()
        self.guest.run("systemctl stop reader")

    def an_hf_plus_streams(self) -> None:
        hf = self.guest.plug(2, f"hf,serial={HF_SERIAL},tone=10.1M")
        self.read(HF_SERIAL, "cs16")
        self.hear(100e3, 768e3)
        self.guest.run("systemctl stop reader")
        hf.unplug()

    def eight_receivers_start_at_once_within_the_usbfs_allowance(self) -> None:
        assert self.guest.run(f"cat {USBFS_MIB}") == "16"
        self.r2.unplug()
        serials = [f"{0xC0 + port:016X}" for port in range(PORTS)]
        # The transfers are those of 10 MS/s, but fill at a tenth of the pace to spare the emulated CPU.
        spec = "r2,noise=off,clock=-900000,serial="
        receivers = [self.guest.plug(port, spec + serial) for port, serial in enumerate(serials)]
        self.guest.wait("test $(airspyctl list | grep -c ' idle .* 10 MS/s') = 8")
        readers = "".join(f"airspyctl rx {serial} --format raw -o - | sleep inf & " for serial in serials)
        self.guest.run(f"systemd-run --unit readers sh -c '{readers} wait'")
        until("8 streaming", lambda: "8 streaming" in self.unit("StatusText"))
        assert "usbfs" not in self.guest.run("journalctl -u airspyd")
        self.guest.run("systemctl stop readers")
        until("8 idle", lambda: "8 idle" in self.unit("StatusText"))
        # The allowance does bind here: 1 MiB is too little for one.
        self.guest.run(f"echo 1 >{USBFS_MIB}")
        self.read(serials[0])
        self.guest.wait("airspyctl list 2>&1 | grep usbfs_memory_mb")
        self.guest.run(f"airspyctl doctor | grep 'WARNING *usbfs'; echo 16 >{USBFS_MIB}")
        self.guest.run("systemctl stop reader")
        for receiver in receivers:
            receiver.unplug()
        self.r2 = self.guest.plug(0, R2)
        self.await_state("idle")

    def a_boot_starts_it_and_a_faulty_file_keeps_it_off_the_receivers_until_mended(self) -> None:
        self.guest.run("echo 'frequency = 852.5' >>/etc/airspyd.toml")
        self.guest.reboot()
        self.guest.wait("systemctl status airspyd | grep 'Status: .*faulty'")
        self.guest.fails(RECEIVE, "/etc/airspyd.toml:")
        self.guest.fails("airspyctl doctor", "configuration", "852.5")
        self.configure("sample-rate = 2.5M")
        self.await_state("idle")
        assert self.status()["settings"]["frequency"] == 100_000_000
        assert self.unit("NRestarts") == "0"
        self.guest.run("as member airspyctl doctor")

    def it_works_without_polkit(self) -> None:
        before = set(self.guest.run(INVENTORY).splitlines())
        self.guest.run("dpkg --purge polkitd; systemctl restart airspyd")
        self.polkit = before ^ set(self.guest.run(INVENTORY).splitlines())
        self.guest.fails(
            "busctl call org.freedesktop.PolicyKit1 / org.freedesktop.DBus.Peer Ping", "not provided"
        )
        self.guest.run(
            f"as member {RECEIVE}; as member airspyctl set {SERIAL} ppm=1; airspyctl restart {SERIAL}"
        )
        self.guest.fails(f"as stranger {RECEIVE}", "may not receive")

    def purging_leaves_nothing(self) -> None:
        self.guest.run("apt-get purge -y airspyd")
        left = set(self.guest.run(INVENTORY).splitlines()) - self.before - self.polkit
        assert not left, left
        assert self.guest.attempt("pgrep airspyd") == (1, "")
        assert self.guest.attempt("grep airspyd /etc/passwd /etc/group /etc/shadow /etc/gshadow") == (1, "")
        assert (
            self.guest.run("find /run /var /tmp -xdev -name '*airspyd*'; systemctl list-units -aq 'airspyd*'")
            == ""
        )
        assert self.guest.run(f"stat -c %U {NODE.format(1)}") == "root"


CHAPTERS = [
    Story.installing_takes_over_a_receiver_that_the_kernel_had_grabbed,
    Story.plugging_in_starts_the_service,
    Story.a_client_starts_the_service,
    Story.a_member_of_plugdev_tunes_and_receives,
    Story.it_streams_sandboxed_and_not_as_root,
    Story.one_reader_lives_through_every_mishap,
    Story.the_journal_tells_that_story,
    Story.the_network_server_is_off_until_enabled_and_then_sandboxed_on_loopback,
    Story.the_watchdog_ends_a_daemon_that_hangs,
    Story.an_upgrade_keeps_the_configuration_and_the_reader,
    Story.another_user_may_list_and_no_more,
    Story.only_root_retunes_a_locked_receiver_and_only_by_force,
    Story.a_reload_of_a_faulty_file_fails_and_changes_nothing,
    Story.polkit_allows_a_user_by_rule,
    Story.polkit_allows_whoever_sits_at_the_machine,
    Story.denied_clears_by_itself,
    Story.busy_clears_by_itself,
    Story.an_hf_plus_streams,
    Story.eight_receivers_start_at_once_within_the_usbfs_allowance,
    Story.a_boot_starts_it_and_a_faulty_file_keeps_it_off_the_receivers_until_mended,
    Story.it_works_without_polkit,
    Story.purging_leaves_nothing,
]


def main() -> None:
    image, rig, package = map(Path, sys.argv[1:])
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as scratch, Machine(image, rig, Path(scratch)) as guest:
        story = Story(guest, package)
        try:
            guest.boot()
            for chapter in CHAPTERS:
                print(f"{time.monotonic() - began:3.0f} s {chapter.__name__.replace('_', ' ')}", flush=True)
                chapter(story)
        except AssertionError:
            print(guest.attempt("journalctl --lines 80; tail /tmp/reader.log")[1])
            raise
        except OSError:
            print(guest.console.read_text(errors="replace"))
            raise
    print(f"{time.monotonic() - began:3.0f} s all {len(CHAPTERS)} chapters passed")


if __name__ == "__main__":
    main()
