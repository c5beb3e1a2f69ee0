//! Gathers one site from the arguments, the files and standard input.

use std::{
    io::{self, IsTerminal},
    path::Path,
};

use airspyd_iqfile::{label, read_text, read_text_from};
use airspyd_model::printable;
use airspyd_report::terminal;
use anyhow::{Context as _, Result, anyhow, bail, ensure};

use super::{
    Arguments, Program,
    input::{self, Document, OldStation, Unselected},
    site::{Entry, Site},
};
use crate::usage_error;

const LARGEST_FILE_MIB: u64 = 8;
/// The largest sites have a few dozen.
const MOST_FREQUENCIES: usize = 1000;
/// More than any band that sites use.
const WIDEST_RANGES_HZ: u64 = 70_000_000;

pub struct Gathered {
    pub site: Site,
    pub old_station: OldStation,
    /// Whether only control channels are known, because the files have no others.
    pub lacks_voice: bool,
}

pub fn gather(arguments: &Arguments) -> Result<Gathered> {
    let mut entries = typed(arguments)?;
    let documents = documents(arguments)?;
    let name = arguments.site.as_deref();
    if let Some(name) = name.filter(|name| !documents.iter().any(|(_, document)| document.has_site(name))) {
        list_sites(documents.iter().flat_map(|(_, document)| document.labels()));
        bail!("there is no site {name:?}; give --site with a name or a number that the file has");
    }
    let (mut old_station, mut lacks_voice) = (OldStation::default(), false);
    for (file, document) in documents {
        match document.select(name) {
            Ok(selected) => entries.extend(selected),
            Err(Unselected::Flaw(problem)) => bail!("{file}: {problem}"),
            Err(Unselected::Several(labels)) => {
                let count = labels.len();
                list_sites(labels);
                bail!(
                    "{file}: it has these {count} sites; choose one with --site, by its name or its number"
                );
            }
        }
        lacks_voice |= document.lacks_voice;
        old_station.join(document.old_station);
    }
    let site = Site::new(&entries);
    let (count, width) =
        (site.frequencies.len(), site.ranges.iter().map(|range| range.high.hz() - range.low.hz()));
    if entries.is_empty() {
        return Err(usage_error(
            "there are no frequencies; give them as arguments, with --from FILE, or with - on standard input",
        ));
    }
    ensure!(
        count <= MOST_FREQUENCIES,
        "{count} frequencies are too many; give one site's, up to {MOST_FREQUENCIES}"
    );
    ensure!(
        site.ranges.len() <= MOST_FREQUENCIES && width.sum::<u64>() <= WIDEST_RANGES_HZ,
        "the ranges are too wide or too many; give one site's, up to 70 MHz in all"
    );
    Ok(Gathered { lacks_voice: lacks_voice && !site.has_voice(), site, old_station })
}

fn typed(Arguments { control, frequencies, .. }: &Arguments) -> Result<Vec<Entry>> {
    let mut entries = Vec::new();
    for argument in control {
        let typed =
            input::parse_line(argument).and_then(|typed| typed.into_iter().map(Entry::as_control).collect());
        let typed: Vec<_> = typed.map_err(|problem| usage_error(format!("--control: {problem}")))?;
        entries.extend(typed);
    }
    // Joined, since the shell splits "851.0125 MHz" in two.
    let text = Vec::from_iter(frequencies.iter().map(String::as_str).filter(|&word| word != "-")).join(" ");
    if text.contains('[') {
        let pasted = Document::parse(&text).map_err(usage_error)?.select(None).unwrap_or_default();
        return Ok([entries, pasted].concat());
    }
    for line in text.lines() {
        let hint = || {
            let file = frequencies.iter().find(|word| Path::new(word).is_file());
            file.map(|file| format!(". To read a file, give --from {}", printable(file))).unwrap_or_default()
        };
        entries.extend(input::parse_line(line).map_err(|problem| usage_error(problem + &hint()))?);
    }
    Ok(entries)
}

/// Each with the name that messages give it.
fn documents(
    Arguments { program, control, from, frequencies, .. }: &Arguments,
) -> Result<Vec<(String, Document)>> {
    let stdin = Path::new("-");
    let needs_list =
        from.is_empty() && frequencies.is_empty() && (*program != Program::Op25 || control.is_empty());
    let reads_stdin =
        frequencies.iter().any(|word| word == "-") || (needs_list && !io::stdin().is_terminal());
    let mut documents = Vec::new();
    for path in from.iter().map(AsRef::as_ref).chain(reads_stdin.then_some(stdin)) {
        let document = read(path)?;
        for name in &document.old_station.channel_files {
            let beside = path.with_file_name("").join(name);
            match [&beside, name].into_iter().find(|file| file.is_file() && *file != stdin) {
                Some(file) => documents.push((label(file), read(file)?)),
                None if from.len() > 1 => {}
                None => terminal::note(format_args!(
                    "The channels in {} are left out, as that file is not there; add it with --from.",
                    label(name)
                )),
            }
        }
        documents.push((label(path), document));
    }
    Ok(documents)
}

fn read(path: &Path) -> Result<Document> {
    let text = if path == "-" {
        read_text_from(io::stdin(), LARGEST_FILE_MIB).context("standard input")?
    } else {
        read_text(path, LARGEST_FILE_MIB)?
    };
    Document::parse(&text).map_err(|problem| anyhow!("{}: {problem}", label(path)))
}

fn list_sites(labels: impl IntoIterator<Item = String>) {
    for label in labels.into_iter().filter(|label| !label.is_empty()) {
        terminal::note(format_args!("  {:.200}", printable(&label)));
    }
}
