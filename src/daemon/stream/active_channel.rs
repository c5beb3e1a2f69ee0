//! [`ActiveChannel`] is one stream that a worker serves: its [`Design`], its ring, and its position in the
//! history. It makes sure that no sample reaches the ring labelled with the wrong frequency.

use std::{sync::Weak, time::Duration};

use airspyd_dsp::{Channel, ChannelKind, ChannelOutput, ChannelSpec};
use airspyd_model::{
    BootTime, ChannelParams, Encoding, Format, Frequency, GapCause, SampleRate, StreamId, StreamKind,
};
use airspyd_ring::{BlockInfo, Reader, Stamp};
use parking_lot::Mutex;

use super::{
    channel_ring::ChannelRing,
    continuity::GapCounts,
    history::{self, Needs, Samples},
    mailbox::ChannelMail,
    overload::Cost,
};

/// When the pool retunes a receiver for a channel, a few blocks still come from the old centre. So a channel
/// is reported as out of band only after this many blocks.
const RETUNE_BLOCKS: u32 = 20;
/// The number of samples for which a converter's output still depends on earlier input.
const CONVERTER_LENGTH: u64 = 64;
/// The furthest that a stream goes back in another receiver's history, which leaves it time to catch up.
pub const LONGEST_RESUME: Duration = Duration::from_millis(400);
/// What copying a sample from the history into a ring costs, in seconds.
const COPY_COST: f64 = 1e-9;

/// The filters that extract a channel from a receiver at one rate.
struct Filters {
    spec: ChannelSpec,
    channel: Channel,
    /// The frequency that the filters are tuned to.
    centre: Option<Frequency>,
}

/// How a stream is made from a receiver at one rate, and what that costs.
#[derive(Default)]
pub struct Design {
    /// `None` for the whole band, and if the receiver's rate is unknown or too low.
    filters: Option<Filters>,
    /// The estimated CPU time, in cores.
    pub cost: f64,
}

impl Design {
    pub fn new(kind: StreamKind, encoding: Encoding, input_rate: Option<SampleRate>) -> Self {
        let spec = spec(kind, encoding, input_rate);
        let filters = spec.map(|spec| Filters { spec, channel: Channel::new(spec), centre: None });
        let cost = match (&filters, kind, input_rate) {
            (Some(filters), ..) => filters.channel.cost(),
            (None, StreamKind::CopiedWholeBand, Some(rate)) => COPY_COST * f64::from(rate.get()),
            _ => 0.0,
        };
        Self { filters, cost }
    }

    /// The block of the history with which a stream starts, so that its first sample is from `rewind` before `now`.
    pub fn first_block(&self, history: &Reader, now: BootTime, rewind: Duration) -> u64 {
        let back = (rewind + self.settling()).min(Encoding::LONGEST_REWIND);
        if rewind.is_zero() { history.head() } else { history.block_at(now.earlier_by(back)) }
    }

    /// How much input the filters take before their first output.
    fn settling(&self) -> Duration {
        let settling = |filters: &Filters| filters.spec.input_rate.duration_of(filters.channel.reach());
        self.filters.as_ref().map_or(Duration::ZERO, settling)
    }
}

/// The specification of a stream's filters, if it has any at this input rate.
pub fn spec(kind: StreamKind, encoding: Encoding, input_rate: Option<SampleRate>) -> Option<ChannelSpec> {
    let (params, input_rate) = (kind.channel()?, input_rate?);
    let (input, output) = (input_rate.get(), params.rate.get());
    let halves = input % output == 0 && (input / output).is_power_of_two();
    let is_partial = matches!(kind, StreamKind::Partial(_));
    let kind = match params {
        _ if is_partial => ChannelKind::Partial,
        ChannelParams { bandwidth: None, .. } if input == output => ChannelKind::Whole,
        ChannelParams { bandwidth: None, centre: None, .. } if halves && encoding.format == Format::Cs16 => {
            ChannelKind::Halved { gain_db: encoding.gain_db }
        }
        _ => ChannelKind::Filtered,
    };
    let spec = ChannelSpec { input_rate, rate: params.rate, bandwidth: params.width(), kind };
    (is_partial || output <= input).then_some(spec)
}

pub struct ActiveChannel {
    pub id: StreamId,
    pub kind: StreamKind,
    pub ring: ChannelRing,
    /// The number of the next block of the history that the channel needs.
    pub cursor: u64,
    pub design: Design,
    /// Where the control loop leaves the channel's commands.
    pub mail: Weak<Mutex<ChannelMail>>,
    /// The index in the history from which the filters' output is free of samples from before their last
    /// restart. `None` while they need a restart.
    settled_from: Option<u64>,
    /// Whether the channel takes part in the block that is being served.
    is_selected: bool,
    /// Whether the channel is paused for lack of CPU time. A change takes effect with the next block.
    pub is_paused: bool,
    /// Whether the channel has just been placed or tuned, so that the receiver's retune may still be to come.
    awaits_receiver: bool,
    blocks_out_of_band: u32,
    /// Whether the channel has come from another receiver, and has yet to [find its place](Self::resume).
    pub must_resume: bool,
    /// After such a move, the time up to which the ring has samples already.
    resumes_at: Option<BootTime>,
}

impl ActiveChannel {
    pub fn new(id: StreamId, kind: StreamKind, ring: ChannelRing, mail: Weak<Mutex<ChannelMail>>) -> Self {
        Self {
            id,
            kind,
            ring,
            cursor: 0,
            design: Design::default(),
            mail,
            settled_from: None,
            is_selected: false,
            is_paused: false,
            awaits_receiver: true,
            blocks_out_of_band: 0,
            must_resume: false,
            resumes_at: None,
        }
    }

    /// Has the filters restart with the next block.
    pub fn restart(&mut self) {
        self.settled_from = None;
    }

    /// Retunes the channel, from the next block on.
    pub fn tune(&mut self, kind: StreamKind) {
        (self.kind, self.awaits_receiver) = (kind, true);
        if self.blocks_out_of_band < RETUNE_BLOCKS {
            self.blocks_out_of_band = 0;
        }
    }

    /// Restarts the channel at a block of a history that it has not read before.
    pub fn start_at(&mut self, cursor: u64) {
        (self.cursor, self.settled_from) = (cursor, None);
        (self.awaits_receiver, self.blocks_out_of_band) = (true, 0);
    }

    /// Goes back in a new receiver's history to where the old one stopped, as far as the history holds the channel.
    pub fn resume(&mut self, history: &Reader, now: BootTime) {
        self.must_resume = false;
        self.resumes_at = self.ring.continuity.end_time().filter(|&end| now.since(end) <= LONGEST_RESUME);
        let (Some(end), Some(filters)) = (self.resumes_at, &self.design.filters) else { return };
        let rate = filters.spec.input_rate;
        let first = end.earlier_by(self.design.settling() + rate.duration_of(2 * CONVERTER_LENGTH));
        let is_needed = |block: BlockInfo| {
            let Stamp { frequency, unsettled, .. } = block.stamp;
            block.end_time() > first.max(now.earlier_by(Encoding::LONGEST_REWIND))
                && unsettled == 0
                && block.stamp.rate == rate
                && self.kind.fits(frequency, rate)
        };
        let needed = (0..self.cursor)
            .rev()
            .take_while(|&number| history::describe(history, number).is_some_and(is_needed));
        self.cursor = needed.last().unwrap_or(self.cursor);
    }

    pub fn cost(&self) -> Cost {
        let cores = if self.blocks_out_of_band < RETUNE_BLOCKS { self.design.cost } else { 0.0 };
        Cost { id: self.id, cores, is_paused: self.is_paused }
    }

    /// Notes that samples are missing for lack of CPU time.
    pub fn overload(&mut self, counts: &GapCounts) {
        self.ring.continuity.overload(counts);
        self.settled_from = None;
    }

    /// The forms in which the channel needs block `number`: none if it is out of band.
    pub fn needs(&self, number: u64, Stamp { frequency, rate, .. }: Stamp) -> Needs {
        let fits = || self.kind.fits(frequency, rate);
        let runs = self.cursor == number && !self.is_paused && self.design.cost > 0.0 && fits();
        Needs { spectra: runs && self.reads_spectra(), iq: runs && !self.reads_spectra() }
    }

    fn reads_spectra(&self) -> bool {
        self.design.filters.as_ref().is_some_and(|filters| filters.channel.reads_spectra())
    }

    /// Prepares the channel for block `number`, if that is its next block. The channel's filters cannot run
    /// without a splitter for the block's rate.
    pub fn select(&mut self, number: u64, block: &BlockInfo, has_splitter: bool, counts: &GapCounts) {
        self.is_selected = false;
        if self.cursor != number {
            return;
        }
        self.cursor += 1;
        match (block.gap, self.kind) {
            (Some(gap), StreamKind::CopiedWholeBand) if gap.exact => {
                self.ring.continuity.lose_exactly(gap.cause, gap.samples);
            }
            (Some(gap), _) => self.interrupt(gap.cause),
            (None, _) => {}
        }
        if self.kind.channel().is_some_and(|params| !self.follow(params, block)) {
            return;
        }
        if self.design.filters.is_some() && !has_splitter {
            return self.interrupt(GapCause::RateChange);
        }
        if self.is_paused {
            self.overload(counts);
            return self.ring.pause(GapCause::Overload);
        }
        if let (Some(Filters { channel, .. }), None) = (&mut self.design.filters, self.settled_from) {
            channel.restart();
            self.settled_from =
                Some(block.index + block.stamp.unsettled + channel.reach() + CONVERTER_LENGTH);
        }
        self.is_selected = true;
    }

    /// Tunes the filters for a block. Returns whether the channel can use any of the block's samples.
    fn follow(&mut self, params: ChannelParams, block: &BlockInfo) -> bool {
        let Stamp { frequency, rate, unsettled, .. } = block.stamp;
        if unsettled > 0 {
            self.interrupt(GapCause::Retune);
        }
        if unsettled >= block.samples as u64 {
            return false;
        }
        let fits =
            |filters: &&mut Filters| filters.spec.input_rate == rate && self.kind.fits(frequency, rate);
        let Some(filters) = self.design.filters.as_mut().filter(fits) else {
            self.blocks_out_of_band = self.blocks_out_of_band.saturating_add(1);
            let lasts = self.blocks_out_of_band >= RETUNE_BLOCKS;
            self.interrupt(if self.awaits_receiver && !lasts {
                GapCause::Retune
            } else {
                GapCause::OutOfBand
            });
            if lasts {
                self.ring.pause(GapCause::OutOfBand);
            }
            return false;
        };
        let centre = params.centre.unwrap_or(frequency);
        filters.channel.tune(centre.offset_from(frequency));
        // After a step of more than half the width, the samples in the filters lie outside the new channel.
        let step = filters.centre.replace(centre).map_or(0, |earlier| centre.hz().abs_diff(earlier.hz()));
        if 2 * step > params.width().hz() {
            self.interrupt(GapCause::Retune);
        }
        (self.awaits_receiver, self.blocks_out_of_band) = (false, 0);
        true
    }

    /// Notes a gap, and has the filters forget the samples from before it.
    fn interrupt(&mut self, cause: GapCause) {
        self.ring.continuity.lose(cause);
        self.settled_from = None;
    }

    pub fn selected_channel(&mut self) -> Option<&mut Channel> {
        self.design.filters.as_mut().filter(|_| self.is_selected).map(|filters| &mut filters.channel)
    }

    /// Appends the channel's output for a block to its ring.
    pub fn publish(&mut self, block: &BlockInfo, input: &Samples<'_>, counts: &GapCounts) {
        if !self.is_selected {
            return;
        }
        let delay = if self.reads_spectra() { 0.0 } else { input.iq_delay };
        let time = block.stamp.time.shifted((-1e9 * delay / f64::from(block.stamp.rate.get())) as i64);
        let Some(Filters { spec, channel, centre }) = &self.design.filters else {
            return self.ring.append(ChannelOutput::Float(input.iq), Stamp { time, ..block.stamp }, counts);
        };
        // Output is left out until the filters have settled, as their transient spreads strong neighbours
        // into the channel.
        let (input_rate, rate) = (f64::from(spec.input_rate.get()), f64::from(spec.rate.get()));
        let unsettled = self.settled_from.map_or(0, |index| index.wrapping_sub(block.index) as i64) as f64;
        let unsettled = ((unsettled - channel.output_offset()).max(0.0) * rate / input_rate).ceil();
        // So is output that the channel has had from its last receiver.
        let first_output = time.shifted((1e9 * channel.output_offset() / input_rate).round() as i64);
        let repeated =
            self.resumes_at.map_or(0.0, |end| (end.since(first_output).as_secs_f64() * rate).round());
        let left_out = unsettled.max(repeated);
        if left_out < channel.output().len() as f64 {
            self.resumes_at = None;
        }
        let seconds = channel.output_offset() / input_rate + left_out / rate;
        let stamp = Stamp {
            time: time.shifted((1e9 * seconds).round() as i64),
            frequency: centre.unwrap_or(block.stamp.frequency),
            rate: spec.rate,
            unsettled: 0,
            ..block.stamp
        };
        self.ring.append(channel.output().skip(left_out as usize), stamp, counts);
    }
}
