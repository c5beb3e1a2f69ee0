//! A [`ChannelSet`] is what one worker thread owns: its channels, and the DSP that they share.

use std::time::Duration;

use airspyd_dsp::Splitter;
use airspyd_model::Format;

use super::{
    active_channel::ActiveChannel,
    history::{Conversion, Input},
    overload::Cost,
};

/// The limits on the sleep of a worker whose channels all have a latency, and which is not woken for each block.
pub const SHORTEST_SLEEP: Duration = Duration::from_millis(10);
const LONGEST_SLEEP: Duration = Duration::from_millis(40);

#[derive(Default)]
pub struct ChannelSet {
    #[allow(clippy::vec_box, reason = "channels move between lists without being copied")]
    pub channels: Vec<Box<ActiveChannel>>,
    /// The shared spectra for the receiver's rate, once that rate is known.
    pub splitter: Option<Splitter>,
    /// The conversion to IQ samples, if the history holds ADC codes.
    pub conversion: Option<Conversion>,
    /// What the worker has done since it last reported to the control loop.
    pub work: Work,
}

#[derive(Default)]
pub struct Work {
    /// The time spent on live blocks, including any wait for a core.
    pub busy: Duration,
    /// The duration of the samples in the live blocks.
    pub spanned: Duration,
    /// The CPU time that the channels' costs predict for the live blocks.
    pub expected: Duration,
    /// The CPU time that the thread used during `elapsed`, on live and past blocks alike.
    pub cpu: Duration,
    pub elapsed: Duration,
    /// Whether the worker paused some channels in order to keep up with the others.
    pub has_shed: bool,
}

impl Work {
    pub fn add(&mut self, more: Self) {
        self.busy += more.busy;
        self.spanned += more.spanned;
        self.expected += more.expected;
        self.cpu += more.cpu;
        self.elapsed += more.elapsed;
        self.has_shed |= more.has_shed;
    }
}

impl ChannelSet {
    /// Makes an empty set for a history in this format, with a splitter if the `input` is known.
    pub fn new(history: Format, input: Option<Input>) -> Self {
        let filter = input.map(|input| input.filter).unwrap_or_default();
        let conversion = (history == Format::Raw).then(|| Conversion::new(filter));
        Self { splitter: input.map(|input| Splitter::new(input.rate)), conversion, ..Self::default() }
    }

    fn costs(&self) -> impl Iterator<Item = Cost> {
        self.channels.iter().map(|channel| channel.cost())
    }

    pub fn shared_cost(&self) -> f64 {
        self.splitter.as_ref().map_or(0.0, Splitter::cost)
    }

    /// The cost of the running channels and of the spectra that they share, in cores.
    pub fn cost(&self) -> f64 {
        self.shared_cost() + Cost::of_running(self.costs())
    }

    /// Pauses the costliest channels until only this share of the cost is left. One channel always keeps running.
    pub fn shed(&mut self, share: f64) {
        let mut excess = (1.0 - share) * self.cost();
        let running = self.costs().filter(|cost| !cost.is_paused && cost.cores > 0.0).count();
        for _ in 1..running {
            let running = self.channels.iter_mut().filter(|channel| !channel.cost().is_paused);
            let costliest = running.max_by(|a, b| a.cost().rank(&b.cost()));
            let Some(costliest) = costliest.filter(|_| excess > 0.0) else { break };
            excess -= costliest.cost().cores;
            costliest.is_paused = true;
            self.work.has_shed = true;
        }
    }

    /// How long the thread may sleep between two passes: the shortest latency, divided by a whole number.
    pub fn sleep(&self) -> Option<Duration> {
        let latency = self.channels.iter().map(|channel| channel.ring.latency()).min()?;
        let passes = latency.div_duration_f64(LONGEST_SLEEP).ceil();
        (latency >= SHORTEST_SLEEP).then(|| latency.div_f64(passes))
    }
}
