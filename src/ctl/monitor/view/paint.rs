//! Colours, as far as the terminal has them.

use std::env;

use airspyd_model::State;
use ratatui::style::{Color, Style};

use crate::spectrum::scale;

pub const FAINT: Style = Style::new().fg(Color::DarkGray);
pub const ACCENT: Style = Style::new().fg(Color::Cyan);
pub const WARNING: Style = Style::new().fg(Color::Yellow);
pub const ALARM: Style = Style::new().fg(Color::LightRed);

pub fn of_state(state: State) -> Style {
    match state {
        State::Streaming => Style::new().green(),
        State::Idle => Style::new(),
        State::Absent | State::Denied | State::Failed => ALARM,
        _ => WARNING,
    }
}

/// How levels are shown.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Paint {
    TrueColour,
    /// The 256 colours of xterm.
    Cube,
    /// Shades of the text's colour.
    Shades,
}

impl Paint {
    pub fn from_environment() -> Self {
        let has = |variable: &str, part: &str| env::var(variable).is_ok_and(|value| value.contains(part));
        if env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty()) {
            Self::Shades
        } else if has("COLORTERM", "truecolor") || has("COLORTERM", "24bit") || has("TERM", "direct") {
            Self::TrueColour
        } else if has("TERM", "256")
            || ["xterm", "tmux", "alacritty", "foot"].iter().any(|name| has("TERM", name))
        {
            Self::Cube
        } else {
            Self::Shades
        }
    }

    /// For a share of the range of levels.
    pub fn colour(self, share: f32) -> Color {
        /// Blue to white through those of the cube that lie nearest the palette, darkest first.
        const RAMP: [u8; 17] = [16, 233, 17, 17, 18, 25, 26, 31, 37, 43, 78, 114, 149, 185, 221, 229, 231];
        // Noise that stays within a step is not sent to the terminal again with every frame.
        const STEPS: f32 = 48.0;
        match self {
            Self::TrueColour => scale::colour((share * STEPS).round() / STEPS).into(),
            Self::Cube => Color::Indexed(pick(&RAMP, share)),
            Self::Shades => Color::Reset,
        }
    }
}

/// The item that lies such a share of the way through `items`.
pub fn pick<T: Copy>(items: &[T], share: f32) -> T {
    items[(share.clamp(0.0, 1.0) * (items.len() - 1) as f32).round() as usize]
}
