//! Helpers for the text of messages: escaping it, listing items, and guessing at a misspelt word.

use std::fmt::Display;

/// Untrusted text made safe for a terminal or a log line: characters that could move the cursor,
/// break the line or reorder it are escaped.
pub fn printable(text: &str) -> String {
    let reorders =
        |c| matches!(c, '\u{200e}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || reorders(c) {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }
    safe
}

/// Joins items as in a sentence: `list([1, 2, 3], "or")` is "1, 2 or 3".
pub fn list(items: impl IntoIterator<Item = impl Display>, conjunction: &str) -> String {
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    match items.split_last() {
        None => "none".to_owned(),
        Some((only, [])) => only.clone(),
        Some((last, rest)) => format!("{} {conjunction} {last}", rest.join(", ")),
    }
}

/// The name that `typed` is most likely a slip for, if any is close. Case and separators do not count.
pub fn nearest<'a>(typed: &str, names: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    const LONGEST_NAME: usize = 40;
    let letters = |text: &str| -> String {
        text.chars().take(LONGEST_NAME).filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
    };
    let typed = letters(typed);
    let distances = names.into_iter().map(|name| (strsim::osa_distance(&typed, &letters(name)), name));
    let (distance, name) = distances.min_by_key(|&(distance, _)| distance)?;
    (distance <= typed.len() / 3).then_some(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escape_sequences_and_line_breaks_become_visible() {
        assert_eq!(printable("é\x1b[2J\n\u{202e}"), "é\\u{1b}[2J\\n\\u{202e}");
    }

    #[test]
    fn lists_read_as_sentences() {
        assert_eq!(list([1], "or"), "1");
        assert_eq!(list([1, 2, 3], "or"), "1, 2 or 3");
    }
}
