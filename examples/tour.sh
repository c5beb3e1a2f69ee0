#!/bin/sh
# The main job on a private bus, with a simulated R2: list, stream, unplug, replug.
#
#   examples/tour.sh DIRECTORY    where airspyd and airspyctl are
set -eu
PATH=$(cd "${1:-target/debug}" && pwd):$PATH
scratch=$(mktemp -d)
started=
# shellcheck disable=SC2086
trap 'for pid in $started; do kill $pid 2>/dev/null && wait $pid; done || :; rm -rf "$scratch"' EXIT
trap 'exit 130' INT TERM
cd "$scratch"

say() { printf '\n# %s\n' "$*"; }
show() { printf '$ %s\n' "$*"; "$@"; }
# Starts a command in the background, and waits for the line that says it is ready.
start() {
    ready=$1
    shift
    "$@" >"$1.log" 2>&1 &
    started="$! $started"
    tail -n +1 -f --pid=$! "$1.log" 2>/dev/null | grep -q "$ready" || { cat "$1.log"; exit 1; }
}

export AIRSPYD_BUS="unix:path=$scratch/bus"
printf '[device.north]\nserial = "26A464DC28593E93"\nsample-rate = "2.5M"\n' >airspyd.toml
touch dbus-daemon.log airspyd.log
start unix: dbus-daemon --session --nofork --print-address --address "$AIRSPYD_BUS"
start 'is ready' airspyd --config airspyd.toml --simulate r2,serial=26A464DC28593E93,tone=433.92M

say "airspyd is serving a simulated R2 on a private bus."
show airspyctl list
show airspyctl set north frequency=433.5M linearity-gain=14

say "Two programs read it at once: one the whole band, one a 48 kS/s channel."
show airspyctl rx north --format cs16 --duration 3s -o band.cs16 &
band=$!
show airspyctl rx --channel 433.92M --duration 3s -o channel.cf32 &
channel=$!
sleep 1

say "The cable is pulled. They wait."
show airspyctl sim unplug north
sleep 1
show airspyctl list

say "It is plugged in again. They carry on, with the same settings, and know what they lost."
show airspyctl sim plug north
wait $band
wait $channel
show airspyctl status north

say "The daemon's log:"
cat airspyd.log
