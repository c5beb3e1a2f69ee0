//! An example or two for each command, which end its help and its man page.

use clap::Command;

/// The man pages find the examples by this.
const HEADING: &str = "Examples:";

/// Each belongs to the command that its first words name, and to those above it if it is the first of theirs.
const EXAMPLES: &[&str] = &[
    "list",
    "status north",
    "watch --json",
    "get north frequency",
    "set north frequency=852.5M linearity-gain=14",
    "set frequency=default",
    "release north",
    "release north --undo",
    "restart north",
    "rx --channel 851.0125M --bandwidth 12.5k -o - | decoder",
    "rx north --duration 10s -o band.cs16",
    "record --channel 137.1M --rate 192k --duration 15min noaa",
    "record --channel 14.0971M --rate 8k --split 2min --align wspr",
    "listen 101.1M --mode wfm",
    "listen 14.0956M --mode usb --audio-rate 12k --split 2min --align -o %y%m%d_%H%M.wav",
    "spectrum -o band.png",
    "spectrum --from 850M --to 870M -o survey.csv",
    "monitor north",
    "run -- gqrx",
    "run --usb -- sdr-trunk",
    "serve --http 8080",
    "serve --rtl-tcp north=1234",
    "station config --from sites.csv --site Downtown --from config.json >airspyd.toml",
    "station trunk-recorder 851.0125c 851M-854M >sources.json",
    "calibrate north 851.0125M",
    "benchmark --sample-rate 6M",
    "doctor",
    "doctor --follow --exec ./page-me",
    "config >station.toml",
    "reload",
    "forget 26A464DC28593E93",
    "sim unplug north",
    "sim plug north",
    "sim stall north",
    "sim fault north wedge-until-replug",
    "sim antenna north -30",
    "sim drift north 4",
    "sim shortfall north 5",
    "sim transmitter 851.0125M off",
    "dsp convert --rate 10M codes.raw samples.cf32",
    "dsp decimate --factor 4 wide_433.92M_1000k.cs16 narrow.wav",
    "dsp channelize --channels 48 band.sigmf-meta channels",
];

/// Adds the examples to the help of the command with this `path`, and of each below it.
pub fn add(command: Command, path: &[&str]) -> Command {
    let own = EXAMPLES.iter().filter(|example| example.split(' ').take(path.len()).eq(path.iter().copied()));
    let lines = own
        .take(if command.has_subcommands() { 1 } else { usize::MAX })
        .map(|line| format!("\n  airspyctl {line}"));
    let before = command.get_after_help().map(|text| format!("{text}\n\n")).unwrap_or_default();
    command.after_help(format!("{before}{HEADING}{}", String::from_iter(lines))).mut_subcommands(|below| {
        let name = below.get_name().to_owned();
        add(below, &[path, &[&name]].concat())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_has_example(command: &Command) {
        let help = command.get_after_help().unwrap().to_string();
        assert!(help.contains(&format!("{HEADING}\n  airspyctl ")), "{} has no example", command.get_name());
        command.get_subcommands().for_each(assert_has_example);
    }

    #[test]
    fn every_command_has_an_example_and_every_example_is_valid() {
        assert_has_example(&crate::command());
        for example in EXAMPLES {
            let words = example.split(' ').take_while(|word| !word.starts_with(['|', '>']));
            let outcome = crate::command().try_get_matches_from(["airspyctl"].into_iter().chain(words));
            outcome.unwrap_or_else(|error| panic!("{example}: {error}"));
        }
    }
}
