//! The spectrum, and under its frequency axis the waterfall.

use airspyd_report::terminal;
use ratatui::{
    Frame,
    buffer::Buffer,
    layout::{Constraint, Layout, Rect},
    style::{Color, Style, Stylize},
    text::{Line, Span},
};

use super::{
    banner, frame_titled,
    paint::{ACCENT, FAINT, Paint, WARNING, pick},
};
use crate::{
    list::NO_RECEIVER,
    monitor::{
        history::{History, Row},
        state::State,
    },
    spectrum::{
        scale::{FrequencyAxis, Levels},
        trace::Trace,
    },
};

/// The width of the labels at the left.
const MARGIN: u16 = 5;
const BARS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
const SHADES: [char; 6] = [' ', ' ', '░', '▒', '▓', '█'];

pub fn draw(frame: &mut Frame<'_>, area: Rect, state: &State, paint: Paint) {
    let plot = Plot::new(state, paint);
    let mut border = frame_titled(title(state));
    if let Some(peak) = plot.as_ref().and_then(Plot::peak)
        && title(state).width() + peak.width() + 3 <= area.width.into()
    {
        border = border.title(peak.right_aligned());
    }
    let inside = border.inner(area);
    frame.render_widget(border, area);
    if let Some(plot) = plot.filter(|_| inside.width > MARGIN && inside.height >= 2) {
        plot.draw(frame.buffer_mut(), inside, state);
    }
    // Over the waterfall, so that the last spectrum and its axis stay in view.
    let above = if inside.height >= 10 { inside.height.div_ceil(2) + 1 } else { 0 };
    let inside = Rect { y: inside.y + above, height: inside.height - above, ..inside };
    match &state.outage {
        Some(why) => banner(frame, inside, why, WARNING),
        None if state.is_paused => banner(frame, inside, "held: no samples are read; Space goes on", ACCENT),
        None if state.selected.is_none() => banner(frame, inside, NO_RECEIVER, WARNING),
        None => {}
    }
}

fn title(state: &State) -> Line<'static> {
    let Some(device) = state.device() else { return Line::default() };
    let mut title = Line::from(format!(" {} ", terminal::name(device)).bold());
    if !device.locked_by.is_empty() {
        title.push_span(Span::styled(format!("locked by {} ", device.locked_by), WARNING));
    }
    if state.zoom > 1 {
        title.push_span(Span::styled(format!("zoom ×{} ", state.zoom), ACCENT));
    }
    title
}

struct Plot<'a> {
    latest: &'a Trace,
    axis: FrequencyAxis,
    levels: Levels,
    paint: Paint,
}

impl<'a> Plot<'a> {
    fn new(state: &'a State, paint: Paint) -> Option<Self> {
        let (latest, levels) = (state.history.latest()?, state.history.levels?);
        let whole = latest.extent();
        let width = (whole.end - whole.start) / f64::from(state.zoom);
        let centre =
            state.device().map_or(whole.start.midpoint(whole.end), |device| device.frequency.hz() as f64);
        let start = (centre - width / 2.0).min(whole.end - width).max(whole.start);
        Some(Self { latest, axis: FrequencyAxis::new(start..start + width), levels, paint })
    }

    fn peak(&self) -> Option<Line<'static>> {
        let (hertz, level) = self.latest.peak(|hertz| self.axis.view.contains(&hertz))?;
        let place = format!("{} {}", self.axis.number(hertz, 2.0 * self.latest.step), self.axis.unit);
        Some(Line::from_iter([Span::styled(" peak ", FAINT), format!("{level:.1} dBFS at {place} ").into()]))
    }

    fn draw(&self, buffer: &mut Buffer, area: Rect, state: &State) {
        let (ruler, rest) = if area.height >= 8 { (1, area.height - 2) } else { (0, area.height - 1) };
        let waterfall = if rest >= 4 { rest / 2 } else { 0 };
        let plots = Rect { x: area.x + MARGIN, width: area.width - MARGIN, ..area };
        let [spectrum, ruler, numbers, waterfall] =
            Layout::vertical([rest - waterfall, ruler, 1, waterfall].map(Constraint::Length)).areas(plots);
        self.spectrum(buffer, spectrum);
        self.frequencies(buffer, ruler, numbers);
        self.channels(buffer, ruler, state);
        self.waterfall(buffer, waterfall, &state.history);
    }

    /// Where each column's level lies in the range.
    fn shares(&self, trace: &Trace, area: Rect) -> Vec<Option<f32>> {
        let levels = trace.columns(&self.axis.view, area.width.into());
        levels.map(|level| level.map(|level| self.levels.share(level))).collect()
    }

    fn column(&self, hertz: f64, area: Rect) -> u16 {
        area.x + ((self.axis.share(hertz) * f64::from(area.width) + 1e-6) as u16).min(area.width - 1)
    }

    fn spectrum(&self, buffer: &mut Buffer, area: Rect) {
        // The middle of every other line is a round level, and the lowest is the bottom of the range.
        let (height, Levels { bottom, top }) = (f32::from(area.height), self.levels);
        let least = (top - bottom) / (height - 0.5).max(0.5);
        let grain = if least <= 2.0 { 0.5 } else { 2.5 };
        let per_line = (least / grain).ceil() * grain;
        for (y, line) in (area.y..area.bottom()).rev().zip(0u16..).step_by(2) {
            let grid =
                format!("{:>4.0} {}", bottom + f32::from(line) * per_line, "┈".repeat(area.width.into()));
            buffer.set_string(area.x - MARGIN, y, grid, FAINT);
        }
        for (x, share) in (area.x..).zip(self.shares(self.latest, area)) {
            let top = share.map_or(0.0, |share| 0.5 + share * (top - bottom) / per_line);
            for (y, line) in (area.y..area.bottom()).rev().zip(0u16..).take(top.ceil() as usize) {
                // The darkest colours would not stand out from the terminal's own.
                let colour = self.paint.colour(0.3 + 0.7 * f32::from(line) / height);
                buffer[(x, y)].set_char(pick(&BARS, top - f32::from(line))).set_fg(colour);
            }
        }
    }

    fn frequencies(&self, buffer: &mut Buffer, ruler: Rect, numbers: Rect) {
        for position in ruler.positions() {
            buffer[position].set_char('─').set_style(FAINT);
        }
        buffer.set_string(numbers.x - MARGIN + 1, numbers.y, self.axis.unit, FAINT);
        for (hertz, number) in self.axis.ticks(numbers.width.into()) {
            let (x, length) = (self.column(hertz, numbers), number.len() as u16);
            if x >= numbers.x + length / 2 && x + length.div_ceil(2) <= numbers.right() {
                buffer.set_string(x - length / 2, numbers.y, number, Style::new());
                for line in ruler.rows() {
                    buffer[(x, line.y)].set_char('┬');
                }
            }
        }
    }

    /// Marks on the ruler what each channel takes.
    fn channels(&self, buffer: &mut Buffer, ruler: Rect, state: &State) {
        let Some(device) = state.device().filter(|_| !ruler.is_empty()) else { return };
        let streams = state.streams_of(device.serial).map(|(stream, _)| stream);
        for channel in streams.filter(|stream| stream.sample_rate < device.sample_rate) {
            let (centre, half) = (channel.frequency.hz() as f64, channel.bandwidth.hz() as f64 / 2.0);
            if centre + half > self.axis.view.start && centre - half < self.axis.view.end {
                for x in self.column(centre - half, ruler)..=self.column(centre + half, ruler) {
                    buffer[(x, ruler.y)].set_char('━').set_fg(Color::LightMagenta);
                }
            }
        }
    }

    /// Two rows to a line, newest on top. Each lies at its own frequencies, so a retune shifts it.
    fn waterfall(&self, buffer: &mut Buffer, area: Rect, history: &History) {
        let shares = |index: usize| match history.rows.get(index) {
            Some(Row::Measured { trace, .. }) => self.shares(trace, area),
            _ => vec![None; area.width.into()],
        };
        for (y, first) in (area.y..area.bottom()).zip((0..).step_by(2)) {
            for ((x, upper), lower) in (area.x..).zip(shares(first)).zip(shares(first + 1)) {
                let [upper, lower] = [upper, lower].map(|share| share.unwrap_or(0.0));
                match self.paint {
                    Paint::Shades => buffer[(x, y)].set_char(pick(&SHADES, upper.max(lower))),
                    paint => {
                        buffer[(x, y)].set_char('▀').set_fg(paint.colour(upper)).set_bg(paint.colour(lower))
                    }
                };
            }
            if [first, first + 1].iter().any(|&index| matches!(history.rows.get(index), Some(Row::Gap))) {
                buffer.set_string(area.x - MARGIN + 1, y, "gap", WARNING);
            }
        }
    }
}
