//! Text for people. Nothing here panics on a closed pipe, as `println!` would.

use std::{
    fmt::Display,
    io::{self, Write},
};

use airspyd_client::{Device, StreamInfo};
use airspyd_connection::process_name;
use airspyd_model::{BeaconStatus, list};
use unicode_width::UnicodeWidthStr;

/// A line of the result.
pub fn print(line: impl Display) -> io::Result<()> {
    writeln!(io::stdout(), "{line}")
}

/// A line of progress or complaint.
pub fn note(line: impl Display) {
    let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}

/// Lines whose columns are aligned, each after `indent`.
pub fn table<const COLUMNS: usize>(
    indent: &str,
    rows: impl IntoIterator<Item = [String; COLUMNS]>,
) -> String {
    let rows = Vec::from_iter(rows);
    let widths: [usize; COLUMNS] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].width()).max().unwrap_or(0));
    let line = |row: &[String; COLUMNS]| {
        let cells = row
            .iter()
            .zip(widths)
            .map(|(cell, width)| format!("{cell}{}", " ".repeat(width + 2 - cell.width())));
        format!("{indent}{}", cells.collect::<String>()).trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// A table's cell: a dash stands for what is empty or unknown.
pub fn cell(content: Option<impl Display>) -> String {
    content
        .map(|content| content.to_string())
        .filter(|text| !text.is_empty())
        .unwrap_or_else(|| "-".to_owned())
}

/// A receiver's serial, after its alias if it has one.
pub fn name(device: &Device) -> String {
    device.serial.after_alias(&device.alias)
}

/// A receiver's alias, or its serial if it has none.
pub fn short_name(device: &Device) -> String {
    if device.alias.is_empty() { device.serial.to_string() } else { device.alias.clone() }
}

/// A receiver's state in a sentence, with the remedy if there is one.
pub fn state(device: &Device) -> String {
    format!("{} is {}", name(device), state_and_reason(device))
}

/// Such as `idle`, or `busy: ` and the daemon's explanation.
pub fn state_and_reason(device: &Device) -> String {
    let colon = if device.state_reason.is_empty() { "" } else { ": " };
    format!("{}{colon}{}", device.state, device.state_reason)
}

/// Such as `deaf and flaky`, or empty for a sound receiver.
pub fn impairments(device: &Device) -> String {
    if device.impairments.is_empty() { String::new() } else { list(device.impairments.keys(), "and") }
}

/// Whether a beacon is heard, and how well, such as `heard on 852 MHz by north, at 24.1 dB, +12 Hz off`.
pub fn reception(status: &BeaconStatus, devices: &[Device]) -> String {
    let Some(best) = status.best else {
        return if status.lost { "lost" } else { "not judged, as no streaming receiver covers it" }
            .to_owned();
    };
    let device = devices.iter().find(|device| device.serial == best.device);
    let (receiver, snr) = (device.map_or(best.device.to_string(), short_name), best.snr_db);
    let error = best.offset_hz.map(|hertz| format!(", {} off", offset(hertz))).unwrap_or_default();
    match (status.heard, status.lost) {
        (true, _) => format!("heard on {} by {receiver}, at {snr:.1} dB{error}", best.frequency),
        (false, true) => {
            format!("lost: {receiver} has {snr:.1} dB, and it takes {}", status.beacon.min_snr_db)
        }
        (false, false) => format!("not heard just now: {receiver} has {snr:.1} dB"),
    }
}

/// Such as `+12 Hz`.
pub fn offset(hertz: f64) -> String {
    format!("{:+} Hz", hertz.round() as i64)
}

/// Such as `stream 7`, or `stream 7, "control"`.
pub fn stream(stream: &StreamInfo) -> String {
    if stream.name.is_empty() {
        format!("stream {}", stream.id)
    } else {
        format!("stream {}, \"{}\"", stream.id, stream.name)
    }
}

/// A process as the daemon names the holder of a lock: `gqrx (pid 4711)`.
pub fn program(pid: u32) -> String {
    match process_name(pid) {
        name if name.is_empty() => format!("process {pid}"),
        name => format!("{name} (pid {pid})"),
    }
}

/// A process's id and name.
pub fn process(pid: u32) -> String {
    format!("{pid} {}", process_name(pid)).trim_end().to_owned()
}
