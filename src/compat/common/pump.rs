//! The thread that calls the program's callback: with samples, or with zeros while there are none.
//!
//! The ring is its only queue. A callback that blocks is lapped there, and nobody else notices.

use std::{
    ops::ControlFlow::{self, Break, Continue},
    thread,
    time::{Duration, Instant},
};

use airspyd::{
    Format, Frequency, Gap, GapCause, SampleRate,
    client::{Block, Event, blocking::Stream},
};

use crate::{
    Delivery,
    desk::{Alarm, Desk, Feed},
    framer::{Framer, Sink},
    wishes::Revision,
};

/// The longest that it goes without looking at the desk, or at the clock.
const TICK: Duration = Duration::from_millis(10);
/// Samples this late are taken for lost. Any sooner, zeros would land in a stream that is only delayed.
const LATE: Duration = Duration::from_millis(500);
/// The same for the first samples, for which the receiver has to be started.
const LATE_AT_FIRST: Duration = Duration::from_millis(1500);
/// `airspy_rx` starts first and tunes second, and wants nothing from in between.
const FIRST_TUNING: Duration = Duration::from_millis(100);
/// The most zeros that come in one burst. More are owed only after a blocked callback or a suspend.
const LONGEST_BURST: Duration = Duration::from_secs(1);

/// Runs until the program stops, or its callback has had enough.
pub fn work(desk: &Desk, run: Revision, was_tuned: bool, mut callback: impl Sink) {
    /// However the thread ends, the program must not be told that it is still streaming.
    struct Ending<'a>(&'a Desk, Revision);
    impl Drop for Ending<'_> {
        fn drop(&mut self) {
            self.0.end(self.1);
        }
    }
    let _ending = Ending(desk, run);
    let papers = desk.wait_until(FIRST_TUNING, |papers| was_tuned || papers.wishes.tuned_at > run);
    let (framer, rate) = (Framer::new(papers.wishes.layout), papers.wishes.stream_rate());
    drop(papers);
    let sink = |delivery: Delivery<'_>| {
        let is_running = desk.papers().wishes.run == Some(run);
        if is_running { callback(delivery) } else { Break(()) }
    };
    let (zeros, quiet, has_heard, gaps, stray) = Default::default();
    let since = Instant::now();
    let mut pump = Pump { desk, run, sink, framer, rate, since, zeros, quiet, has_heard, gaps, stray };
    let mut stream = None;
    while pump.turn(&mut stream).is_continue() {}
}

struct Pump<'a, S> {
    desk: &'a Desk,
    run: Revision,
    sink: S,
    framer: Framer,
    rate: SampleRate,
    /// When samples last came, and the zeros that stand for the time since.
    since: Instant,
    zeros: u64,
    /// Whether zeros are being sent.
    quiet: bool,
    has_heard: bool,
    /// The gaps before the next block. They count only if that block is wanted.
    gaps: Vec<Gap>,
    /// The last centre and rate that were reported as not ours.
    stray: Option<(Frequency, SampleRate)>,
}

impl<S: Sink> Pump<'_, S> {
    fn turn(&mut self, stream: &mut Option<(Box<Stream>, Format)>) -> ControlFlow<()> {
        self.read_desk(stream)?;
        // After a change of format, the old stream waits here until the keeper brings the new one.
        let Some((stream, _)) = stream.as_mut().filter(|(_, format)| *format == self.framer.layout().format)
        else {
            thread::sleep(TICK);
            return self.idle();
        };
        match stream.read_timeout(TICK) {
            Ok(Some(Event::Samples(block))) if self.is_wanted(&block) => self.forward(&block),
            Ok(Some(Event::Gap(gap))) => {
                self.gaps.push(gap);
                Continue(())
            }
            Ok(Some(Event::Paused(cause))) => {
                if cause == GapCause::Restart {
                    self.desk.raise(Alarm::Restarted);
                }
                self.fall_quiet(Some(cause));
                Continue(())
            }
            Ok(_) => {
                self.gaps.clear();
                self.idle()
            }
            Err(error) => {
                self.desk.raise(Alarm::Ended(error));
                Break(())
            }
        }
    }

    fn read_desk(&mut self, stream: &mut Option<(Box<Stream>, Format)>) -> ControlFlow<()> {
        let mut papers = self.desk.papers();
        if papers.wishes.run != Some(self.run) {
            return Break(());
        }
        let (feed, layout, rate) = (papers.feed.take(), papers.wishes.layout, papers.wishes.stream_rate());
        drop(papers);
        if (layout, rate) != (self.framer.layout(), self.rate) {
            (self.framer, self.rate, self.since, self.zeros) = (Framer::new(layout), rate, Instant::now(), 0);
        }
        match feed {
            Some(Feed::Stream(new, format)) => (*stream, self.stray) = (Some((new, format)), None),
            // The keeper has said why.
            Some(Feed::Zeros) => (*stream, self.quiet) = (None, true),
            None => {}
        }
        Continue(())
    }

    /// Whether the block is of the window that the program asked for. A shared full-rate stream goes
    /// wherever the receiver is tuned, and the program must not take another station for its own.
    fn is_wanted(&mut self, block: &Block<'_>) -> bool {
        let (centre, rate) = (block.frequency(), block.sample_rate());
        let papers = self.desk.papers();
        let is_in_place = papers.wishes.centre == Some(centre)
            || (self.has_heard && papers.wishes.had_just_left(centre, block.time()));
        drop(papers);
        if is_in_place && rate == self.rate {
            self.stray = None;
            return true;
        }
        if self.stray.replace((centre, rate)) != Some((centre, rate)) {
            self.desk.raise(Alarm::Strayed);
        }
        false
    }

    fn forward(&mut self, block: &Block<'_>) -> ControlFlow<()> {
        while let Some(gap) = self.gaps.pop() {
            self.bridge(gap)?;
        }
        if std::mem::take(&mut self.quiet) {
            self.desk.raise(Alarm::Resumed);
        }
        (self.since, self.zeros, self.has_heard) = (Instant::now(), 0, true);
        self.framer.push(block.bytes(), &mut self.sink)
    }

    /// Makes up what the zeros so far have left of a gap, so that the program's count keeps time.
    fn bridge(&mut self, gap: Gap) -> ControlFlow<()> {
        let covered = gap.samples.min(self.zeros);
        let (missing, spare) = (gap.samples - covered, self.zeros - covered);
        let flow = match gap.cause {
            _ if !self.has_heard => Continue(()),
            GapCause::SlowReader | GapCause::Overload if !self.quiet => {
                self.framer.lose(missing);
                Continue(())
            }
            _ => self.send_zeros(missing),
        };
        self.zeros = spare;
        flow
    }

    fn idle(&mut self) -> ControlFlow<()> {
        let waited = self.since.elapsed();
        if waited > if self.has_heard { LATE } else { LATE_AT_FIRST } {
            self.fall_quiet(None);
        }
        let due = if self.quiet { self.rate.samples_in(waited) } else { 0 };
        self.send_zeros(due.saturating_sub(self.zeros))
    }

    fn fall_quiet(&mut self, cause: Option<GapCause>) {
        if !std::mem::replace(&mut self.quiet, true) {
            self.desk.raise(Alarm::Silence(cause));
        }
    }

    fn send_zeros(&mut self, samples: u64) -> ControlFlow<()> {
        let burst = samples.min(self.rate.samples_in(LONGEST_BURST));
        self.zeros += samples;
        self.framer.lose(samples - burst);
        self.framer.push_silence(burst, &mut self.sink)
    }
}
