//! Tables with headings: RadioReference's exports, trunk-recorder's channel file, OP25's `trunk.tsv`, GQRX's
//! bookmarks and CHIRP's memories, however a spreadsheet saved them.

use airspyd_model::{Frequency, parse_switch};
use csv::{ReaderBuilder, StringRecord, Trim};

use super::{Document, Entry, Listing, list};

/// A table of one column is read with the first, so that a decimal comma stays in its cell.
const DELIMITERS: [u8; 4] = [b'\t', b';', b',', b'|'];
/// GQRX's tags, or a title, may come before the headings.
const MOST_LINES_BEFORE: usize = 2000;
/// No site is on a whole number of megahertz below the VHF high band, but its range in miles is such a number.
const LOWEST_WHOLE_MEGAHERTZ: f64 = 136.0;

#[derive(Clone, Copy, PartialEq)]
enum Layout {
    /// A row is a site, whose frequencies run on over the unnamed columns.
    Sites,
    /// A row is a system, whose control channels are in one cell.
    ControlLists,
    /// A row is one frequency, in this unit if that is known.
    Channels(Option<&'static str>),
}

struct Table {
    /// In lower case, with only their letters and digits.
    headings: Vec<String>,
    layout: Layout,
    /// That of the frequencies.
    column: usize,
}

/// `None` if there are no headings that we know.
pub fn parse(text: &str) -> Option<Document> {
    let mut start = 0;
    let (lines_before, (delimiter, table)) =
        text.split_inclusive('\n').take(MOST_LINES_BEFORE).enumerate().find_map(|(index, line)| {
            let found = Table::find(line);
            start += if found.is_none() { line.len() } else { 0 };
            Some((index, found?))
        })?;
    let (text, mut listings) = (&text[start..], Vec::new());
    for row in rows(text, delimiter).skip(1).filter(|row| !table.is_aside(row)) {
        let line = lines_before + line_of(&row, text);
        let entries = table.entries(&row).map_err(|problem| format!("line {line}: {problem}"));
        if entries != Ok(Vec::new()) {
            listings.push(table.listing(&row, entries));
        }
    }
    let (is_one_station, lacks_voice) =
        (matches!(table.layout, Layout::Channels(_)), table.layout == Layout::ControlLists);
    Some(Document { listings, is_one_station, lacks_voice, ..Document::default() })
}

fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = StringRecord> {
    let mut builder = ReaderBuilder::new();
    // GQRX writes quotation marks as they are.
    builder.quoting(!(delimiter == b';' && text.starts_with("# Frequency ")));
    builder.delimiter(delimiter).has_headers(false).flexible(true).trim(Trim::All);
    builder.from_reader(text.as_bytes()).into_records().flatten()
}

/// The reader gives the place where it began to look for the row, which is before any empty lines.
fn line_of(row: &StringRecord, text: &str) -> usize {
    let Some(position) = row.position() else { return 0 };
    let empty = text.bytes().skip(position.byte() as usize).take_while(|&byte| byte == b'\n');
    position.line() as usize + empty.count()
}

fn heading(cell: &str) -> String {
    cell.chars().filter(char::is_ascii_alphanumeric).map(|c| c.to_ascii_lowercase()).collect()
}

impl Table {
    fn find(line: &str) -> Option<(u8, Self)> {
        let tables = DELIMITERS.into_iter().filter_map(|delimiter| {
            let headings = Vec::from_iter(rows(line, delimiter).next()?.iter().map(heading));
            Some((delimiter, Self::new(headings)?))
        });
        let found = tables.min_by_key(|(_, table)| std::cmp::Reverse(table.headings.len()))?;
        // A comment such as "# Frequencies" heads a plain list.
        (!line.starts_with('#') || found.1.headings.len() > 1).then_some(found)
    }

    fn new(headings: Vec<String>) -> Option<Self> {
        let has = |name: &str| headings.iter().any(|heading| heading == name);
        let unit = if has("duplex") {
            Some("mhz")
        } else {
            ["modulation", "bandwidth", "tags"].into_iter().all(has).then_some("hz")
        };
        let layouts = [
            ("frequencies", Layout::Sites),
            ("controlchannellist", Layout::ControlLists),
            ("frequency", Layout::Channels(unit)),
            ("frequencyhz", Layout::Channels(Some("hz"))),
            ("frequencykhz", Layout::Channels(Some("khz"))),
            ("frequencymhz", Layout::Channels(Some("mhz"))),
            ("frequencyoutput", Layout::Channels(Some("mhz"))),
            ("freq", Layout::Channels(None)),
        ];
        let (column, layout) = layouts.into_iter().find_map(|(name, layout)| {
            Some((headings.iter().position(|heading| heading == name)?, layout))
        })?;
        Some(Self { headings, layout, column })
    }

    fn cell<'a>(&self, row: &'a StringRecord, name: &str) -> &'a str {
        let column = self.headings.iter().position(|heading| heading == name);
        column.and_then(|column| row.get(column)).unwrap_or_default()
    }

    /// Whether the row is a comment, a sum, the headings again, or a channel that is switched off.
    fn is_aside(&self, row: &StringRecord) -> bool {
        let first = row.get(0).unwrap_or_default();
        let is_sum = ["total", "totals", "sum", "grandtotal"].contains(&heading(first).as_str());
        first.starts_with('#')
            || is_sum
            || row.get(self.column).is_some_and(|cell| heading(cell) == self.headings[self.column])
            || parse_switch(self.cell(row, "enable")) == Some(false)
    }

    fn listing(&self, row: &StringRecord, entries: Result<Vec<Entry>, String>) -> Listing {
        let cell = |name| self.cell(row, name);
        match self.layout {
            Layout::Sites => {
                let (zone, site) = (format!("{}{}", cell("rfss"), cell("region")), cell("sitedec"));
                let number = if zone.is_empty() { site.to_owned() } else { format!("{zone}-{site}") };
                let mut listing = Listing::named([&number, cell("description")], entries);
                listing.names.extend([site, cell("countyname")].map(str::to_owned));
                listing
            }
            Layout::ControlLists => Listing::named([cell("sysname")], entries),
            Layout::Channels(_) => Listing::named(cell("tags").split(','), entries),
        }
    }

    fn entries(&self, row: &StringRecord) -> Result<Vec<Entry>, String> {
        if row.iter().any(|cell| cell.contains('\n') && holds_frequency(cell)) {
            return Err("a cell runs on over rows with frequencies; close its quotation marks".to_owned());
        }
        let Some(cell) = row.get(self.column) else {
            let problem = "the row ends before the column of frequencies; give it every column";
            return if row.iter().any(holds_frequency) { Err(problem.to_owned()) } else { Ok(Vec::new()) };
        };
        let is_too_long = row.iter().skip(self.headings.len()).any(|cell| !cell.is_empty());
        match self.layout {
            Layout::Sites => self.site_entries(row),
            Layout::ControlLists => control_list(cell),
            // A name before the frequency may have had a comma, and a number after it a decimal comma.
            Layout::Channels(unit) if is_too_long && unit != Some("hz") && is_whole_megahertz(cell) => {
                Err(format!(
                    "the row has more cells than headings, so {} may not be the frequency; use a decimal point",
                    list::quoted(cell)
                ))
            }
            Layout::Channels(unit) => parse_cell(cell, unit),
        }
    }

    fn site_entries(&self, row: &StringRecord) -> Result<Vec<Entry>, String> {
        let cell = |column: usize| row.get(column).unwrap_or_default();
        let first = parse_cell(cell(self.column), None)?;
        let is_named = |&column: &usize| {
            let word = self.headings[column].trim_end_matches(|c: char| c.is_ascii_digit());
            !["", "unnamed", "column", "x", "frequency", "frequencies"].contains(&word)
        };
        // The owner's own columns stand under their headings, or else at the end of a row that outgrows those.
        let mut owners = Vec::from_iter((self.column + 1..self.headings.len()).filter(is_named));
        if owners.iter().any(|&column| belongs_with(cell(column), &first)) {
            owners.iter_mut().for_each(|column| *column += row.len().saturating_sub(self.headings.len()));
        }
        let others = owners.iter().map(|&column| cell(column));
        if let Some(stray) = others.chain([self.cell(row, "range")]).find(|cell| belongs_with(cell, &first)) {
            let stray = list::quoted(stray);
            return Err(format!(
                "{stray} looks like a frequency, but stands under another heading; put Frequencies last"
            ));
        }
        let mut entries = Vec::new();
        for cell in (self.column..row.len()).filter(|column| owners.binary_search(column).is_err()).map(cell)
        {
            if cell
                .parse::<f64>()
                .is_ok_and(|number| number < LOWEST_WHOLE_MEGAHERTZ && number.fract() == 0.0)
            {
                let cell = list::quoted(cell);
                return Err(format!(
                    "{cell} is not a site's frequency; look for a stray comma earlier in the row"
                ));
            }
            entries.extend(parse_cell(cell, None)?);
        }
        Ok(entries)
    }
}

/// Whether the cell has a control channel, or a frequency in the band of the site's `first`.
fn belongs_with(cell: &str, first: &[Entry]) -> bool {
    let band = first.first().and_then(|entry| entry.frequency()).map_or(0, Frequency::hz);
    match parse_cell(cell, None).unwrap_or_default().first() {
        Some(Entry::Voice(frequency)) => frequency.hz().abs_diff(band) < band / 8,
        Some(Entry::Control(_) | Entry::AlternateControl(_)) => true,
        Some(Entry::Range(_)) | None => false,
    }
}

fn is_whole_megahertz(cell: &str) -> bool {
    cell.parse::<u32>().is_ok_and(|number| number < 10_000)
}

/// Whether there is a number in it that could hardly be anything but a frequency.
fn holds_frequency(text: &str) -> bool {
    let mut numbers = text.split(|c: char| !c.is_ascii_digit() && c != '.');
    numbers.any(|number| {
        (7..=11).contains(&number.len()) && !number.starts_with("20") && list::parse_entry(number).is_ok()
    })
}

/// Commas separate the frequencies, unless the cell has just one and they are part of that.
fn control_list(cell: &str) -> Result<Vec<Entry>, String> {
    let entries = match (list::parse_line(cell), parse_cell(cell, None)) {
        (Ok(several), Ok(one)) if several != one => {
            let cell = list::quoted(cell);
            return Err(format!("{cell} may be one frequency or several; give each a decimal point"));
        }
        (several, one) => several.or(one)?,
    };
    entries.into_iter().map(Entry::as_control).collect()
}

/// A cell has one frequency as a rule, so a comma in it is first taken for a part of the number.
fn parse_cell(cell: &str, unit: Option<&str>) -> Result<Vec<Entry>, String> {
    // Those marks make a spreadsheet keep a number as text.
    let text = cell.trim_matches(|c: char| "='\"".contains(c) || c.is_whitespace()).to_ascii_lowercase();
    if text.is_empty() {
        return Ok(Vec::new());
    }
    let is_grouped_hertz =
        unit == Some("hz") && text.split_once(',').is_some_and(|(_, rest)| rest.len() == 3);
    let one = match text.matches(',').count() {
        1 if is_grouped_hertz => text.replace(',', ""),
        1 if text.rfind('.') < text.find(',') && text.matches('.').count() != 1 => {
            text.replace('.', "").replace(',', ".")
        }
        _ => text.clone(),
    };
    if has_lost_digits(&one) {
        let cell = list::quoted(cell);
        return Err(format!(
            "{cell} may have been rounded by a spreadsheet; save the column with all its digits"
        ));
    }
    let (number, marked) = list::split_mark(&one);
    let in_unit = unit.and_then(|unit| format!("{number}{unit}").parse::<Frequency>().ok());
    match in_unit.filter(|frequency| (9_000..=100_000_000_000).contains(&frequency.hz())) {
        Some(frequency) => Ok(vec![marked(frequency)]),
        None => list::parse_entry(&one).map(|entry| vec![entry]).or_else(|problem| {
            let several =
                list::parse_line(&text).ok().filter(|several| several.len() > 1 && text.contains('.'));
            several.ok_or(problem)
        }),
    }
}

/// Whether it is like `4.62563e+08`, whose last digit is worth more than 100 Hz.
fn has_lost_digits(number: &str) -> bool {
    let Some((mantissa, exponent)) = number.split_once('e') else { return false };
    let digits = mantissa.chars().filter(char::is_ascii_digit).count();
    mantissa.parse::<f64>().is_ok() && exponent.parse::<u8>().is_ok() && digits < 7
}
