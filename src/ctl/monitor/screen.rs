//! Taking the terminal over, and giving it back as it was.

use std::{io, mem::ManuallyDrop};

use anyhow::Context as _;
use ratatui::{DefaultTerminal, Frame};
use signal_hook::{consts::SIGTSTP, low_level::raise};

/// Restores the terminal when dropped, and on a panic in any thread.
pub struct Screen(
    /// Its own drop would panic on a terminal that has hung up.
    ManuallyDrop<DefaultTerminal>,
);

impl Screen {
    pub fn enter() -> anyhow::Result<Self> {
        let terminal = ratatui::try_init().inspect_err(|_| drop(ratatui::try_restore()));
        Ok(Self(ManuallyDrop::new(terminal.context("cannot take over the terminal")?)))
    }

    pub fn draw(&mut self, draw: impl FnOnce(&mut Frame<'_>)) -> anyhow::Result<()> {
        self.0.draw(draw).map(drop).context("cannot draw on the terminal")
    }

    /// Makes the next frame repaint everything.
    pub fn invalidate(&mut self) -> io::Result<()> {
        let area = self.0.size()?.into();
        self.0.resize(area)
    }

    /// Suspends the process, as Ctrl-Z does outside raw mode. Returns when the shell continues the job.
    pub fn suspend(&mut self) -> anyhow::Result<()> {
        self.leave();
        raise(SIGTSTP)?;
        *self.0 = ratatui::try_init()?;
        Ok(())
    }

    fn leave(&mut self) {
        let _ = self.0.show_cursor();
        let _ = ratatui::try_restore();
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        self.leave();
    }
}
