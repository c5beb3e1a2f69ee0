//! `airspyctl monitor`
//!
//! [`State`] takes messages and returns actions, and [`view`] draws it. Whatever can wait for the bus
//! or for samples runs in [`workers`], so the keys answer even while the daemon is frozen.

mod adjustment;
mod history;
mod keys;
mod screen;
mod state;
mod view;
mod workers;

use std::{
    io::{self, IsTerminal},
    sync::mpsc,
    time::{Duration, Instant},
};

use self::{
    screen::Screen,
    state::{Action, State},
    view::Paint,
    workers::Workers,
};
use super::{Context, Target, capture::POLL, stop::Stop, usage_error};

/// Messages that come closer together than this share one redraw.
const SHORTEST_FRAME: Duration = Duration::from_millis(30);

pub fn run(context: &Context, target: &Target) -> anyhow::Result<()> {
    if context.json || !io::stdout().is_terminal() {
        return Err(usage_error(
            "the monitor draws on a terminal; for a pipe or JSON use `airspyctl watch`, `status` or `spectrum`",
        ));
    }
    let client = context.connect()?;
    let first = target.device.as_deref().map(|name| client.device(name)).transpose()?;
    let stop = Stop::on_signals(Duration::from_secs(2))?.or_hang_up()?.or_closed_output()?;
    let (mut state, paint) = (State::new(first.map(|device| device.serial)), Paint::from_environment());
    let (messages, inbox) = mpsc::sync_channel(64);
    let mut screen = Screen::enter()?;
    let workers = Workers::start(&client, messages)?;

    let (mut is_stale, mut next_frame) = (true, Instant::now());
    while !stop.is_asked() {
        if is_stale && Instant::now() >= next_frame {
            screen.draw(|frame| view::draw(frame, &state, paint))?;
            (is_stale, next_frame) = (false, Instant::now() + SHORTEST_FRAME);
        }
        let timeout = if is_stale { next_frame.saturating_duration_since(Instant::now()) } else { POLL };
        let Ok(message) = inbox.recv_timeout(timeout) else { continue };
        match state.update(message, jiff::Zoned::now().time()) {
            Some(Action::Quit) => break,
            Some(Action::Suspend) => screen.suspend()?,
            Some(Action::Redraw) => screen.invalidate()?,
            Some(Action::Adjust(serial, adjustment)) => workers.adjust(serial, adjustment),
            None => {}
        }
        workers.read_from(state.wanted());
        is_stale = true;
    }
    Ok(())
}
