//! Draws the state. As the terminal shrinks, the least needed parts go first.

mod band;
mod paint;
mod panels;
mod receivers;

use airspyd_model::{Frequency, printable};
use ratatui::{
    Frame,
    layout::{Constraint, Layout, Rect},
    style::{Style, Stylize},
    text::{Line, Span},
    widgets::{Block, BorderType, Clear, Padding, Paragraph, Wrap},
};
use unicode_width::UnicodeWidthStr;

pub use self::paint::Paint;
use self::paint::{ACCENT, ALARM, FAINT};
use super::{
    keys::KEYS,
    state::{Mode, Prompt, State},
};

const PANEL_HEIGHT: u16 = 6;
/// The band gets at least so many lines before the panels get any.
const ROOMY_BAND: u16 = 13;

pub fn draw(frame: &mut Frame<'_>, state: &State, paint: Paint) {
    let area = frame.area();
    let foot = state.error.as_ref().map_or(1, |text| lines_for(text, area.width).min(4));
    let table = (state.devices.len().max(1) as u16 + 1).min((area.height / 3).max(2));
    let panels = if area.height > table + ROOMY_BAND + PANEL_HEIGHT { PANEL_HEIGHT } else { 0 };
    let [table, band, panels, foot] = Layout::vertical([
        Constraint::Length(table),
        Constraint::Fill(1),
        Constraint::Length(panels),
        Constraint::Length(foot),
    ])
    .areas(area);
    receivers::draw(frame, table, state);
    band::draw(frame, band, state, paint);
    panels::draw(frame, panels, state);
    footer(frame, foot, state);
    if matches!(state.mode, Mode::Help) {
        help(frame);
    }
}

fn frame_titled<'a>(title: impl Into<Line<'a>>) -> Block<'a> {
    let block = Block::bordered().border_type(BorderType::Rounded).border_style(FAINT);
    block.title_style(Style::reset()).title(title)
}

/// Enough lines for `text` when it is wrapped at words.
fn lines_for(text: &str, width: u16) -> u16 {
    let (width, mut lines, mut used) = (usize::from(width.max(1)), 0, 0);
    for word in text.split(' ').map(UnicodeWidthStr::width) {
        used = if used > 0 && used + 1 + word <= width {
            used + 1 + word
        } else {
            lines += word.div_ceil(width);
            word % width
        };
    }
    lines.clamp(1, 100) as u16
}

/// A box with a few words, in the middle of `area`.
fn banner(frame: &mut Frame<'_>, area: Rect, text: &str, style: Style) {
    let width = (text.width().min(64) as u16 + 4).min(area.width);
    let height = lines_for(text, width.saturating_sub(4)) + 2;
    let place = area.centered(Constraint::Length(width), Constraint::Length(height));
    let words = Paragraph::new(text).style(style).centered().wrap(Wrap { trim: true });
    let border = frame_titled("").border_style(style).padding(Padding::horizontal(1));
    frame.render_widget(Clear, place);
    frame.render_widget(if height <= area.height { words.block(border) } else { words }, place);
}

fn footer(frame: &mut Frame<'_>, area: Rect, state: &State) {
    if let Some(error) = &state.error {
        return frame
            .render_widget(Paragraph::new(error.as_str()).style(ALARM).wrap(Wrap { trim: true }), area);
    }
    let Mode::Typing(prompt, typed) = &state.mode else {
        return frame.render_widget(hints(state, area.width), area);
    };
    let (label, example) = match prompt {
        Prompt::Frequency => (" frequency: ", "in MHz, or with a unit as in 7074k"),
        Prompt::Settings => (" set: ", "KEY=VALUE, such as lna-gain=9"),
    };
    let mut line = Line::from_iter([Span::styled(label, ACCENT), printable(typed).into()]);
    let end = line.width() as u16;
    if typed.is_empty() {
        line.push_span(Span::styled(format!("{example}; Esc cancels"), FAINT));
    } else if matches!(prompt, Prompt::Frequency) && crate::megahertz::parse_bare(typed).is_some() {
        line.push_span(Span::styled(" MHz", FAINT));
    }
    let hidden = (end + 1).saturating_sub(area.width);
    frame.render_widget(Paragraph::new(line).scroll((0, hidden)), area);
    frame.set_cursor_position((area.x + end.saturating_sub(hidden), area.y));
}

/// As many key hints as fit in the line, the most needed first.
fn hints(state: &State, width: u16) -> Line<'static> {
    let tune =
        state.tuning_step().map_or("tune".to_owned(), |step| format!("tune {}", Frequency::from_hz(step)));
    let hints = [
        ("q", "quit"),
        ("?", "keys"),
        ("←→", &tune),
        ("f", "frequency"),
        ("+-", "gain"),
        ("↑↓", "receiver"),
        ("zZ", "zoom"),
        ("r", "rate"),
        ("s", "set"),
        ("Space", if state.is_paused { "go on" } else { "hold" }),
    ];
    let mut line = Line::default();
    for (key, effect) in hints {
        if line.width() + key.width() + effect.width() + 2 > width.into() {
            break;
        }
        line.extend([Span::styled(format!(" {key}"), ACCENT).bold(), format!(" {effect} ").into()]);
    }
    line
}

fn help(frame: &mut Frame<'_>) {
    let line =
        |(keys, effect)| Line::from_iter([Span::styled(format!(" {keys:<11}"), ACCENT), Span::raw(effect)]);
    let place = frame.area().centered(Constraint::Length(51), Constraint::Length(KEYS.len() as u16 + 2));
    frame.render_widget(Clear, place);
    frame.render_widget(Paragraph::new(Vec::from(KEYS.map(line))).block(frame_titled(" Keys ")), place);
}

#[cfg(test)]
mod tests {
    use ratatui::{Terminal, backend::TestBackend};

    use super::*;
    use crate::spectrum::trace::Trace;

    #[test]
    fn everything_is_drawn_within_a_terminal_of_any_size() {
        let mut state = State::new(None);
        for row in 0..9u8 {
            let powers = (0..64u8).map(|bin| f32::from(bin * (row % 3)) * 1e-5).collect();
            state.history.add(Trace { first: 1e8 + f64::from(row) * 9e3, step: 1e3, powers });
            state.history.add_gap();
        }
        state.outage = Some("the receiver is absent".to_owned());
        let sizes = [0, 1, 2, 3, 5, 8, 13, 21, 34, 90];
        for (turn, (width, height)) in
            sizes.into_iter().flat_map(|width| sizes.map(|height| (width, height))).enumerate()
        {
            state.error = (turn % 3 == 0).then(|| "no ".repeat(40));
            state.mode =
                if turn % 7 == 0 { Mode::Help } else { Mode::Typing(Prompt::Settings, "ｘ".repeat(30)) };
            let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
            let paint = [Paint::Cube, Paint::Shades][turn % 2];
            let drawn = terminal.draw(|frame| draw(frame, &state, paint)).unwrap();
            let is_blank = drawn.buffer.content.iter().all(|cell| cell.symbol() == " ");
            assert!(!is_blank || width < 5 || height < 2, "{width} by {height}");
        }
    }
}
