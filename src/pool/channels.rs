//! Placed channels: describing the receivers to [`placement`], and carrying out its plans, for a
//! request or for channels that have lost their receiver.

use std::collections::BTreeMap;

use super::{
    Action, Decision, Origin, Pool, Receiver, Stream,
    decision::Move,
    lock::Lock,
    placement::{self, Availability, Candidate, Demand, PlacedChannel, Plan, Rule, Tuning, Window},
};
use crate::model::{BootTime, ChannelParams, Key, Mode, Refusal, Serial, Settings, Source, StreamId};

/// Channels for which no rule found a receiver among these candidates.
#[derive(Default, PartialEq)]
pub struct Unserved {
    candidates: Vec<Candidate>,
    channels: Vec<PlacedChannel>,
}

impl Pool {
    /// Whether a stream keeps the pool from retuning its receiver at will. A placed channel that
    /// its receiver is tuned away from does not.
    pub(super) fn is_use(&self, stream: &Stream) -> bool {
        !stream.is_passive && stream.placed_channel().is_none_or(|params| self.is_in_band(stream, params))
    }

    pub(super) fn is_in_band(&self, stream: &Stream, params: ChannelParams) -> bool {
        let Some(receiver) = stream.device.and_then(|serial| self.receivers.get(&serial)) else {
            return false;
        };
        receiver.window.is_none_or(|Window { tuning, .. }| params.fits(tuning.centre, tuning.rate))
    }

    fn candidates(&self) -> Vec<Candidate> {
        let mut candidates =
            Vec::from_iter(self.receivers.values().map(|receiver| candidate(receiver, self.now)));
        for (&id, stream) in self.streams.iter().filter(|(_, stream)| self.is_use(stream)) {
            let Some(candidate) =
                candidates.iter_mut().find(|candidate| Some(candidate.serial) == stream.device)
            else {
                continue;
            };
            match stream.placed_channel() {
                Some(params) => candidate.channels.push(PlacedChannel { id, params }),
                None => drop(candidate.named_reader.get_or_insert_with(|| stream.owner.to_string())),
            }
        }
        candidates
    }

    /// The plan for a request. Without one, a stream that `waits` gets `None` and any other a refusal.
    pub(super) fn plan_or_refuse(&self, demand: &Demand, waits: bool) -> Result<Option<Plan>, Refusal> {
        let candidates = self.candidates();
        match placement::plan(&candidates, demand) {
            None if !waits => Err(placement::explain(&candidates, demand)),
            plan => Ok(plan),
        }
    }

    /// The receiver under which to list a channel that none can serve: the likeliest to do so later.
    pub(super) fn waiting_place(&self, demand: &Demand) -> Option<Serial> {
        let distance =
            |candidate: &Candidate| candidate.window.tuning.centre.hz().abs_diff(demand.frequency().hz());
        let rank = |candidate: &Candidate| {
            (!candidate.allows(demand.params), !candidate.is_available(), distance(candidate))
        };
        self.candidates().into_iter().min_by_key(rank).map(|candidate| candidate.serial)
    }

    /// Carries out the plan for a channel that is being opened, or tuned away `from` a receiver.
    pub(super) fn carry_out_for_request(&mut self, id: StreamId, plan: &Plan, from: Option<Serial>) {
        // If it has to wait for channels to go home, it is stranded until then, and planned again.
        if self.carry_out(id, plan) && (plan.tuning.is_some() || from != Some(plan.receiver)) {
            let placed = Move { plan: plan.clone(), lost: None, channels: vec![id] };
            let mut line = self.describe(&placed);
            if from.is_some() {
                line.origin = Origin::Client;
            }
            if plan.rule == Rule::Wait {
                self.streams.entry(id).and_modify(|stream| stream.unserved = Some(line.text.clone()));
            }
            self.actions.push(Action::Log(line));
        }
    }

    /// Returns false, and does nothing, if the plan has to wait for a receiver to start.
    fn carry_out(&mut self, id: StreamId, plan: &Plan) -> bool {
        if let Some(moves) = &plan.moves {
            if !moves.is_home_streaming {
                return false;
            }
            for &channel in &moves.channels {
                self.move_channel(channel, moves.home);
            }
            self.actions.push(Action::Log(self.describe_homecoming(plan.receiver, moves)));
        }
        if let Some(tuning) = plan.tuning {
            self.hold_tuning(plan.receiver, tuning, plan.stands_in_for);
        }
        self.move_channel(id, plan.receiver);
        true
    }

    fn move_channel(&mut self, id: StreamId, serial: Serial) {
        let Some(stream) = self.streams.get_mut(&id) else { return };
        stream.unserved = None;
        if stream.device.replace(serial) != Some(serial) {
            self.actions.push(Action::Reroute(id));
        }
    }

    /// The placed channels that get no samples where they are.
    fn stranded_channels(&self) -> Vec<PlacedChannel> {
        let is_lost = |serial| self.receivers.get(&serial).is_none_or(|receiver| receiver.is_lost(self.now));
        let stranded = self.streams.iter().filter_map(|(&id, stream)| {
            let params = stream.placed_channel()?;
            (stream.device.is_none_or(is_lost) || !self.is_in_band(stream, params))
                .then_some(PlacedChannel { id, params })
        });
        stranded.collect()
    }

    /// Finds a receiver for every stranded channel that the rules can serve.
    pub(super) fn serve_stranded_channels(&mut self) {
        let mut moves = Vec::new();
        let mut stranded = self.stranded_channels();
        // A retune for one channel can serve another that was tried before it.
        let unserved = loop {
            let candidates = if stranded.is_empty() { Vec::new() } else { self.candidates() };
            let search = Unserved { candidates, channels: stranded };
            if search == self.unserved {
                return self.log_moves(&moves);
            }
            self.recalled.clear();
            if !self.serve_once(&search, &mut moves) {
                break search;
            }
            stranded = self.stranded_channels();
        };
        self.log_moves(&moves);
        self.explain_unserved(&unserved);
        self.unserved = unserved;
    }

    /// Tries each channel once, and returns whether any was served.
    fn serve_once(&mut self, search: &Unserved, moves: &mut Vec<Move>) -> bool {
        let mut candidates = search.candidates.clone();
        let mut has_served = false;
        for (index, &channel) in search.channels.iter().enumerate() {
            let mut demand = self.demand_of(channel);
            // It can wait where it is, since it is planned again whenever a receiver comes back.
            let Some(mut plan) = placement::plan(&candidates, &demand).filter(|plan| plan.rule != Rule::Wait)
            else {
                if let Some(serial) = demand.from.is_none().then(|| self.waiting_place(&demand)).flatten() {
                    self.move_channel(channel.id, serial);
                }
                continue;
            };
            if plan.tuning.is_some() {
                demand.companions = search.channels[index + 1..].iter().map(|other| other.params).collect();
                plan = placement::plan(&candidates, &demand).unwrap_or(plan);
            }
            if !self.carry_out(channel.id, &plan) {
                self.recalled.extend(plan.moves.map(|moves| moves.home));
                continue;
            }
            has_served = true;
            if plan.tuning.is_some() {
                candidates = self.candidates();
            } else if let Some(new) =
                candidates.iter_mut().find(|new| new.serial == plan.receiver && !demand.is_passive)
            {
                new.channels.push(channel);
            }
            Move::record(moves, plan, demand.from, channel.id);
        }
        has_served
    }

    fn demand_of(&self, channel: PlacedChannel) -> Demand {
        let stream = &self.streams[&channel.id];
        let demand = Demand::new(channel.params, stream.is_passive);
        Demand { stream: Some(channel.id), from: stream.device, is_stranded: true, ..demand }
    }

    fn log_moves(&mut self, moves: &[Move]) {
        let lines = Vec::from_iter(moves.iter().map(|moved| Action::Log(self.describe(moved))));
        self.actions.extend(lines);
    }

    /// Gives each unserved channel its reason, and the journal a line for those that are new.
    fn explain_unserved(&mut self, unserved: &Unserved) {
        let mut reasons = BTreeMap::new();
        for &channel in &unserved.channels {
            let demand = self.demand_of(channel);
            let is_about_to_move =
                placement::plan(&unserved.candidates, &demand).is_some_and(|plan| plan.moves.is_some());
            if !is_about_to_move {
                reasons.insert(channel.id, placement::explain(&unserved.candidates, &demand).message);
            }
        }
        let mut news = BTreeMap::<Serial, Vec<StreamId>>::new();
        for (id, stream) in &mut self.streams {
            let was_served = std::mem::replace(&mut stream.unserved, reasons.remove(id)).is_none();
            if let Some(serial) =
                stream.device.filter(|_| was_served && stream.unserved.is_some() && !stream.is_passive)
            {
                news.entry(serial).or_default().push(*id);
            }
        }
        let lines: Vec<Decision> =
            news.iter().map(|(&serial, ids)| self.describe_unserved(serial, ids)).collect();
        self.actions.extend(lines.into_iter().map(Action::Log));
    }
}

/// A receiver as placement sees it, but for its streams.
fn candidate(receiver: &Receiver, now: BootTime) -> Candidate {
    let (settings, known) = (receiver.settings(), receiver.capabilities());
    let chosen = receiver.layers().chosen_by_owner();
    let (at_home, misfits) = Settings::resolve(&chosen, known);
    let is_chosen = |key| chosen.get(key).is_some() && misfits.iter().all(|(misfit, _)| *misfit != key);
    let owner_rate = at_home.rate().filter(|_| is_chosen(Key::SampleRate));

    let listed = known.into_iter().flat_map(|known| &known.modes);
    let mut modes = Vec::from_iter(listed.filter(|mode| owner_rate.is_none_or(|most| mode.rate <= most)));
    // An unlisted rate may be kept, but is never chosen.
    modes.extend(receiver.mode().filter(|present| modes.iter().all(|mode| mode.rate != present.rate)));
    modes.sort_by_key(|mode| mode.rate);
    let (ppm, offset) = (settings.real(Key::Ppm), settings.converter_offset());
    let modes = Vec::from_iter(
        modes.into_iter().map(|mode| Mode { ranges: offset.to_antenna(&mode.rated(ppm)), ..mode.clone() }),
    );

    let bands = match (receiver.layers().source(Key::Bands), known) {
        (Source::Default, Some(known)) => {
            known.modes.iter().flat_map(|mode| offset.to_antenna(&mode.ranges)).collect()
        }
        (Source::Default, None) => vec![window(receiver, settings).band()],
        _ => settings.bands().to_vec(),
    };
    Candidate {
        serial: receiver.serial,
        name: receiver.name(),
        availability: availability(receiver, now),
        window: window(receiver, settings),
        home: is_chosen(Key::Frequency).then(|| window(receiver, &at_home)),
        modes,
        owner_rate,
        bands,
        // A program's lock outranks a stand-in's here, because only the latter lets the pool retune.
        lock: receiver.persistent.lock.clone().map(Lock::Program).or_else(|| receiver.lock()),
        stands_in_for: receiver.persistent.stands_in_for,
        keeps_running: settings.is_on(Key::KeepRunning),
        was_just_retuned: receiver.retune_stands_until.is_some_and(|until| now < until),
        named_reader: None,
        channels: Vec::new(),
    }
}

fn availability(receiver: &Receiver, now: BootTime) -> Availability {
    if receiver.is_ignored() {
        Availability::Ignored
    } else if receiver.is_released() {
        Availability::Released
    } else if !receiver.is_available(now) {
        Availability::Unavailable(receiver.state())
    } else if receiver.lifecycle.is_delivering() {
        Availability::Streaming
    } else {
        Availability::Ready
    }
}

/// What a receiver covers under `settings`. One that was never seen goes by its expected family.
fn window(receiver: &Receiver, settings: &Settings) -> Window {
    let family = receiver.expected_family();
    let rate = settings.rate().unwrap_or(family.usual_rate());
    let mode = receiver.capabilities().and_then(|known| known.mode(rate));
    let centre = settings.frequency();
    // With no frequency at all, it covers nothing.
    let assumed = || if centre.hz() == 0 { centre } else { family.usable_bandwidth(rate) };
    Window { tuning: Tuning { centre, rate }, usable: mode.map_or_else(assumed, |mode| mode.usable) }
}
