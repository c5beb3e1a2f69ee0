//! Reads a text file of filter taps, as design tools, spreadsheets and source files hold them.

use std::path::Path;

use airspyd_iqfile::{label, read_text};
use anyhow::{Context, Result, anyhow, ensure};

const LARGEST_MIB: u64 = 1;

pub fn read(path: &Path) -> Result<Vec<f64>> {
    parse(&read_text(path, LARGEST_MIB)?).with_context(|| label(path))
}

fn parse(text: &str) -> Result<Vec<f64>> {
    let text = text.replace("\r\n", "\n").replace('\u{2212}', "-");
    // Round brackets do not separate taps, since a spreadsheet may use them for a negative number.
    let is_separator = |c: char| c.is_whitespace() || ";[]{}\"'".contains(c);
    let fields = text.split(['\n', '\r']).zip(1..).flat_map(|(line, line_number)| {
        without_comment(line).split(is_separator).map(move |field| (field.trim_matches(','), line_number))
    });
    // "0,25" must have a decimal comma: as the two taps 0 and 25 it would be far too large for any filter.
    let decimal_commas = fields.clone().all(|(field, _)| match field.split_once(',') {
        _ if field.contains('.') => false,
        Some((whole, fraction)) => whole.trim_start_matches(['-', '+']).len() == 1 && !fraction.contains(','),
        None => true,
    });
    let mut taps = Vec::new();
    for (field, line_number) in fields {
        for word in field.split(|c| c == ',' && !decimal_commas).filter(|word| !word.is_empty()) {
            let number = word.replace(',', ".");
            // C marks its floats with an f.
            let tap = number.parse().or_else(|_| number.strip_suffix('f').unwrap_or(&number).parse());
            taps.push(tap.map_err(|_| {
                let word: String = word.chars().take(40).collect();
                anyhow!("line {line_number}: {word:?} is not a number; correct it, or put # before a comment")
            })?);
        }
    }
    ensure!(!taps.is_empty(), "it holds no taps; list them, separated by lines, commas or spaces");
    Ok(taps)
}

fn without_comment(line: &str) -> &str {
    const SPREADSHEET_ERRORS: [&str; 6] = ["N/A", "NAME?", "NUM!", "DIV/0!", "REF!", "VALUE!"];
    let line = match line.split_once('#') {
        Some((numbers, rest)) if !SPREADSHEET_ERRORS.iter().any(|error| rest.starts_with(error)) => numbers,
        _ => line,
    };
    let line = line.split_once("//").map_or(line, |(numbers, _)| numbers);
    // MATLAB's comments begin with %, but after a number it would mean a hundredth. Excel may name its separator.
    if ["%", "sep="].iter().any(|start| line.trim_start().starts_with(start)) { "" } else { line }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_to_write_a_list_gives_the_same_taps() {
        for text in [
            "-0.125\n0.625\n",
            "sep=,\n-0.125,0.625",
            "% MATLAB\r\n-1.25E-01\t+.625\r\n\r\n",
            "# été\r\u{2212}0.125\u{a0}0.625 # last",
            "[-0.125, 0.625]",
            "{ -0.125f, 0.625f, }; // C",
            "\"-0,125\";\"0,625\"",
            "-1,25e-1\n0,625\n",
            "-125e-3,625e-3",
        ] {
            assert_eq!(parse(text).unwrap(), [-0.125, 0.625], "{text:?}");
        }
    }

    #[test]
    fn what_is_no_number_is_quoted_with_its_line() {
        for (text, start) in [
            ("0.5\r\n0.5.1", "line 2: \"0.5.1\""),
            ("50% 50%", "line 1: \"50%\""),
            ("(0.1)", "line 1: \"(0.1)\""),
            ("0.5,#N/A", "line 1: \"#N/A\""),
        ] {
            assert!(parse(text).unwrap_err().to_string().starts_with(start), "{text:?}");
        }
    }
}
