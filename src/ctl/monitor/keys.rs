//! What each key means.

use airspyd_model::Key;
use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::{
    adjustment::Adjustment,
    state::{Action, Mode, Prompt, State},
};
use crate::{
    assignments::{self, Assignment},
    megahertz,
    spectrum::scale::round_step,
};

const DEEPEST_ZOOM: u32 = 32;
const LONGEST_LINE: usize = 200;

/// For the help panel.
pub const KEYS: [(&str, &str); 12] = [
    ("← →", "tune by a step"),
    ("PgUp PgDn", "tune by the usable bandwidth"),
    ("f", "type a frequency"),
    ("+ -", "more or less gain"),
    ("a", "automatic gain on or off"),
    ("r", "the next sample rate"),
    ("s", "type settings, as KEY=VALUE"),
    ("z Z", "zoom in or out, and the step with it"),
    ("↑ ↓ Tab", "choose a receiver"),
    ("Space", "stop reading samples, or go on"),
    ("?", "these keys"),
    ("q", "quit"),
];

impl State {
    pub(super) fn press(&mut self, key: KeyEvent) -> Option<Action> {
        self.error = None;
        if key.modifiers.contains(KeyModifiers::CONTROL) {
            return match key.code {
                KeyCode::Char('c') => Some(Action::Quit),
                KeyCode::Char('z') => Some(Action::Suspend),
                KeyCode::Char('l') => Some(Action::Redraw),
                // Some terminals send these for Backspace and Enter.
                KeyCode::Char('h') => self.press(KeyCode::Backspace.into()),
                KeyCode::Char('j') => self.press(KeyCode::Enter.into()),
                _ => None,
            };
        }
        let adjustment = match (std::mem::take(&mut self.mode), key.code) {
            (Mode::Typing(prompt, line), code) => self.type_on(prompt, line, code),
            (_, KeyCode::Char('q' | 'Q')) => return Some(Action::Quit),
            (Mode::Help, _) => None,
            (Mode::Watching, code) => self.command(code),
        };
        Some(Action::Adjust(self.selected?, adjustment?))
    }

    /// How far an arrow tunes: a round twenty-fifth or so of what is in view.
    pub fn tuning_step(&self) -> Option<u64> {
        let rate = self.device()?.sample_rate?;
        Some(round_step(f64::from(rate.get()) / f64::from(self.zoom) / 50.0) as u64)
    }

    fn command(&mut self, code: KeyCode) -> Option<Adjustment> {
        let step = self.tuning_step().unwrap_or(0) as i64;
        let page = self.device().map_or(0, |device| device.usable_bandwidth.hz() as i64);
        match code {
            KeyCode::Left => return Some(Adjustment::Tune(-step)),
            KeyCode::Right => return Some(Adjustment::Tune(step)),
            KeyCode::PageDown => return Some(Adjustment::Tune(-page)),
            KeyCode::PageUp => return Some(Adjustment::Tune(page)),
            KeyCode::Char('+' | '=') => return Some(Adjustment::Gain(1)),
            KeyCode::Char('-' | '_') => return Some(Adjustment::Gain(-1)),
            KeyCode::Char('a') => return Some(Adjustment::ToggleAgc),
            KeyCode::Char('r') => return Some(Adjustment::NextRate),
            KeyCode::Char('f') => self.mode = Mode::Typing(Prompt::Frequency, String::new()),
            KeyCode::Char('s' | ':') => self.mode = Mode::Typing(Prompt::Settings, String::new()),
            KeyCode::Char('z') => self.zoom = (self.zoom * 2).min(DEEPEST_ZOOM),
            KeyCode::Char('Z') => self.zoom = (self.zoom / 2).max(1),
            KeyCode::Up | KeyCode::BackTab => self.select_next(-1),
            KeyCode::Down | KeyCode::Tab => self.select_next(1),
            KeyCode::Char(' ') => {
                (self.is_paused, self.outage) = (!self.is_paused, None);
                self.history.add_gap();
            }
            KeyCode::Char('?' | 'h') | KeyCode::F(1) => self.mode = Mode::Help,
            _ => {}
        }
        None
    }

    fn type_on(&mut self, prompt: Prompt, mut line: String, code: KeyCode) -> Option<Adjustment> {
        match (code, prompt) {
            (KeyCode::Esc, _) => return None,
            (KeyCode::Enter, _) if line.trim().is_empty() => return None,
            (KeyCode::Enter, Prompt::Frequency) => {
                return Some(Adjustment::Set(vec![Assignment {
                    key: Key::Frequency.name().to_owned(),
                    value: megahertz::parse_bare(&line).map_or(line, |frequency| frequency.to_string()),
                }]));
            }
            (KeyCode::Enter, Prompt::Settings) => {
                let typed = assignments::parse(line.split_whitespace());
                return typed.map(Adjustment::Set).map_err(|why| self.error = Some(why)).ok();
            }
            (KeyCode::Backspace, _) => drop(line.pop()),
            (KeyCode::Char(letter), _) if line.len() < LONGEST_LINE => line.push(letter),
            _ => {}
        }
        self.mode = Mode::Typing(prompt, line);
        None
    }
}
