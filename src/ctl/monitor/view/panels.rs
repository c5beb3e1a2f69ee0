//! Who reads the chosen receiver, and what has happened lately.

use airspyd_report::terminal::{self, cell};
use ratatui::{
    Frame,
    layout::{Constraint, Layout, Rect},
    style::Style,
    text::{Line, Span},
    widgets::{Padding, Paragraph},
};
use unicode_width::UnicodeWidthStr;

use super::{
    frame_titled,
    paint::{FAINT, WARNING},
};
use crate::monitor::state::{Event, State};

/// Below this width there is room only for the events.
const SIDE_BY_SIDE: u16 = 76;

pub fn draw(frame: &mut Frame<'_>, area: Rect, state: &State) {
    let share = if area.width >= SIDE_BY_SIDE { 48 } else { 0 };
    let [left, right] = Layout::horizontal([Constraint::Percentage(share), Constraint::Fill(1)]).areas(area);
    let room = usize::from(area.height.saturating_sub(2));
    let events = Vec::from_iter(state.events.iter().take(room).rev().map(event));
    for (title, lines, place) in
        [(" Readers ", readers(state, room, left.width), left), (" Events ", events, right)]
    {
        let border = frame_titled(title).padding(Padding::horizontal(1));
        frame.render_widget(Paragraph::new(lines).block(border), place);
    }
}

fn readers(state: &State, room: usize, width: u16) -> Vec<Line<'static>> {
    let streams = state.selected.into_iter().flat_map(|serial| state.streams_of(serial));
    let rows = Vec::from_iter(streams.map(|(stream, reader)| {
        let snr = state.figures.channels.get(&stream.id).and_then(|statistics| statistics.snr_db);
        let reception = match stream.paused {
            Some(cause) => cause.to_string(),
            None if stream.reader_stopped => "not read".to_owned(),
            None if stream.received_part.is_some() => "partial".to_owned(),
            None => snr.map(|snr| format!("{snr:.0} dB")).unwrap_or_default(),
        };
        let label = if stream.name.is_empty() { reader } else { &stream.name };
        [
            label.clone(),
            stream.frequency.to_string(),
            reception,
            cell(stream.sample_rate),
            cell(stream.format),
        ]
    }));
    let (all, shown) = (rows.len(), if rows.len() > room { room.saturating_sub(1) } else { room });
    let with_columns = |count: usize| {
        let cut = |row: &[String; 5]| {
            std::array::from_fn::<_, 5, _>(|at| if at < count { row[at].clone() } else { String::new() })
        };
        terminal::table("", rows.iter().take(shown).map(cut))
    };
    let fits = |table: &String| table.lines().all(|line| line.width() + 4 <= width.into());
    let table = [5, 4, 3].map(with_columns).into_iter().find(fits).unwrap_or_else(|| with_columns(2));
    let more = (all > shown).then(|| Line::styled(format!("and {} more", all - shown), FAINT));
    table.lines().map(|line| Line::raw(line.to_owned())).chain(more).collect()
}

fn event(Event { time, text, is_trouble }: &Event) -> Line<'_> {
    let style = if *is_trouble { WARNING } else { Style::new() };
    Line::from_iter([Span::styled(time.strftime("%T ").to_string(), FAINT), Span::styled(text, style)])
}
