//! Text for people. Nothing here panics on a closed pipe, as `println!` would.

use std::{
    fmt::Display,
    io::{self, Write},
};

use airspyd_client::Device;
use airspyd_connection::process_name;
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
