//! Values and aliases written without quotes.
//!
//! TOML refuses `852.5M` and `26A464DC28593E93`, overflows on half of all serials written with
//! `0x`, and takes `1234e567` for a number. Quoted, each gets to the parser that knows its key.

/// What word processors make of quotes.
const CURLY_QUOTES: [char; 5] = ['“', '”', '„', '‘', '’'];

/// What an open bracket or brace has begun. Inside one, a value ends at a comma, not with the line.
#[derive(Clone, Copy, PartialEq)]
enum Nesting {
    List,
    InlineTable,
}

/// The same document, line for line, with every bare value and alias made a string.
pub fn quote_values(text: &str) -> String {
    let mut strict = String::with_capacity(text.len() * 5 / 4);
    let mut open = Vec::new();
    for line in text.lines() {
        let mut rest = line.trim();
        if let Some((table, alias, after)) = bare_heading(rest) {
            strict += &format!("[{table}.\"{alias}\"]");
            rest = after;
        }
        let mut expects_value = open.last() == Some(&Nesting::List);
        while let Some(c) = rest.chars().next().filter(|&c| c != '#') {
            if expects_value && !c.is_whitespace() && !"\"'[]{},".contains(c) {
                let ends_value = |c| match open.last() {
                    Some(Nesting::List) => "#,]".contains(c),
                    Some(Nesting::InlineTable) => "#,}".contains(c),
                    None => c == '#',
                };
                let (value, after) = rest.split_at(rest.find(ends_value).unwrap_or(rest.len()));
                let value = value.trim().trim_matches(CURLY_QUOTES);
                if !value.is_empty() {
                    strict += &format!("\"{}\"", value.replace('\\', "\\\\").replace('"', "\\\""));
                }
                (rest, expects_value) = (after, false);
                continue;
            }
            let length = if matches!(c, '"' | '\'') { string_length(rest, c) } else { c.len_utf8() };
            strict += if c.is_whitespace() { " " } else { &rest[..length] };
            rest = &rest[length..];
            match c {
                '[' if expects_value => open.push(Nesting::List),
                '{' => open.push(Nesting::InlineTable),
                ']' | '}' => _ = open.pop(),
                _ => {}
            }
            expects_value = match c {
                '=' => true,
                '[' | ',' => open.last() == Some(&Nesting::List),
                _ => expects_value && c.is_whitespace(),
            };
        }
        strict.push('\n');
    }
    strict
}

/// The mark of another language's comments, if the line has one outside its strings and comments.
pub fn foreign_comment(line: &str) -> Option<&'static str> {
    let code = line.split('"').step_by(2).collect::<String>();
    let code = code.split('#').next().unwrap_or_default();
    [";", "//"].into_iter().find(|mark| code.contains(mark))
}

/// The alias in a heading such as `[device.north mast]`, and what follows the heading.
fn bare_heading(line: &str) -> Option<(&'static str, &str, &str)> {
    let (heading, after) = line.strip_prefix('[')?.split_once(']')?;
    let (table, alias) = heading.split_once('.')?;
    let is_bare = !alias.contains(['"', '\'', '\\', '.']);
    let table = ["device", "beacon"].into_iter().find(|known| table.trim().eq_ignore_ascii_case(known))?;
    is_bare.then_some((table, alias.trim().trim_matches(CURLY_QUOTES), after))
}

/// The length of the string that `text` starts with, or of all of it if the string has no end.
fn string_length(text: &str, quote: char) -> usize {
    let mut escaped = false;
    let closes = |&(_, c): &(usize, char)| {
        let was_escaped = escaped;
        escaped = quote == '"' && c == '\\' && !was_escaped;
        c == quote && !was_escaped
    };
    text.char_indices().skip(1).find(closes).map_or(text.len(), |(at, _)| at + 1)
}
