//! Reads the files that an owner has, and tells their kind by their content.
//!
//! Each becomes a [`Document`] of [`Listing`]s, from which [`Document::select`] takes one site.

mod config_json;
mod list;
mod playlist;
mod table;
#[cfg(test)]
mod tests;

use std::collections::HashSet;

pub use self::{
    config_json::{OldSource, OldStation},
    list::parse_line,
};
use super::site::Entry;

const KINDS: &str = "a list of frequencies, a table with a column Frequency, Frequencies or Control Channel List, \
                     trunk-recorder's config.json, or a playlist of SDRTrunk";

#[derive(Default)]
pub struct Document {
    listings: Vec<Listing>,
    /// Whether its listings are all used at once, as the systems of one trunk-recorder are.
    is_one_station: bool,
    /// Whether it is a kind of file that has a trunked site's control channels only.
    pub lacks_voice: bool,
    pub old_station: OldStation,
}

/// Frequencies under one label. Several listings may belong to one site.
struct Listing {
    /// It is empty in a file that names no sites.
    label: String,
    /// What else `--site` may call it.
    names: Vec<String>,
    /// A flaw matters only in the site that is chosen.
    entries: Result<Vec<Entry>, String>,
}

impl Listing {
    fn unnamed(entries: Result<Vec<Entry>, String>) -> Self {
        Self::named([], entries)
    }

    fn named<'a>(names: impl IntoIterator<Item = &'a str>, entries: Result<Vec<Entry>, String>) -> Self {
        let names = Vec::from_iter(
            names.into_iter().map(str::trim).filter(|name| !name.is_empty()).map(str::to_owned),
        );
        Self { label: names.join(" "), names, entries }
    }
}

#[derive(Debug, PartialEq)]
pub enum Unselected {
    Flaw(String),
    /// The labels of the sites to choose from.
    Several(Vec<String>),
}

impl Document {
    pub fn parse(text: &str) -> Result<Self, String> {
        let text = &text.replace("\r\n", "\n").replace('\r', "\n");
        if text.starts_with("PK\x03\x04") {
            return Err("it is a workbook or an archive; save the sheet as CSV".to_owned());
        } else if text.trim_start().starts_with('<') {
            return playlist::parse(text);
        } else if let Some(json) = config_json::completed(text) {
            return config_json::parse(&json);
        }
        match list::parse(text) {
            Ok(entries) => Ok(Self { listings: vec![Listing::unnamed(Ok(entries))], ..Self::default() }),
            Err(problem) => {
                table::parse(text).ok_or_else(|| format!("{problem}. What can be read is {KINDS}"))
            }
        }
    }

    pub fn has_site(&self, name: &str) -> bool {
        !self.called(name).is_empty()
    }

    pub fn labels(&self) -> Vec<String> {
        labels(&self.listings)
    }

    /// The entries of the site with this name. If it has none, the name may be meant for another file.
    pub fn select(&self, name: Option<&str>) -> Result<Vec<Entry>, Unselected> {
        let mut chosen = name.map(|name| self.called(name)).unwrap_or_default();
        if chosen.is_empty() {
            chosen.extend(&self.listings);
        }
        let labels = labels(chosen.iter().copied());
        if labels.len() > 1 && !self.is_one_station {
            return Err(Unselected::Several(labels));
        }
        let mut entries = Vec::new();
        for listing in chosen {
            entries.extend(listing.entries.clone().map_err(Unselected::Flaw)?);
        }
        Ok(entries)
    }

    /// The listings with just this label or name, or else those with these words in their label.
    fn called(&self, name: &str) -> Vec<&Listing> {
        let wanted = comparable(name);
        let find = |is_wanted: &dyn Fn(&Listing) -> bool| {
            Some(Vec::from_iter(self.listings.iter().filter(|one| is_wanted(one))))
                .filter(|found| !found.is_empty())
        };
        let has_words = wanted.contains(char::is_alphabetic);
        find(&|listing| !wanted.is_empty() && comparable(&listing.label) == wanted)
            .or_else(|| find(&|listing| listing.names.iter().any(|name| comparable(name) == wanted)))
            .or_else(|| find(&|listing| has_words && comparable(&listing.label).contains(&wanted)))
            .unwrap_or_default()
    }
}

fn labels<'a>(listings: impl IntoIterator<Item = &'a Listing>) -> Vec<String> {
    let mut seen = HashSet::new();
    listings.into_iter().map(|listing| &listing.label).filter(|&label| seen.insert(label)).cloned().collect()
}

/// Without case, punctuation, or the leading zeros that a spreadsheet drops.
fn comparable(name: &str) -> String {
    let words = name.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    let plain =
        |word: &str| word.parse::<u64>().map_or_else(|_| word.to_lowercase(), |number| number.to_string());
    Vec::from_iter(words.map(plain)).join(" ")
}
