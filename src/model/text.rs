//! Wording shared by every message.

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
