//! Placed channels: carrying out the plans of [`placement`], for a request or for channels that have
//! lost their receiver.

use std::collections::BTreeMap;

use airspyd_model::{ChannelParams, Refusal, Serial, StreamId};

use super::{
    Action, Decision, Origin, Pool, Receiver,
    decision::Move,
    health::Grade,
    placement::{self, Candidate, Demand, PlacedChannel, Plan, Rule},
};

/// Channels for which no rule found a receiver among these candidates.
#[derive(Default, PartialEq)]
pub struct Unserved {
    candidates: Vec<Candidate>,
    channels: Vec<PlacedChannel>,
}

impl Pool {
    /// The plan for a request. If no rule serves it, a stream that `waits` gets `None` and any other a refusal.
    pub(super) fn plan_or_refuse(&self, demand: &Demand, waits: bool) -> Result<Option<Plan>, Refusal> {
        let candidates = self.candidates();
        match placement::plan(&candidates, demand) {
            None if !waits => Err(placement::explain(&candidates, demand)),
            plan => Ok(plan),
        }
    }

    /// A channel that no receiver can serve is listed under the one that is likeliest to serve it later.
    pub(super) fn waiting_place(&self, demand: &Demand) -> Option<Serial> {
        let distance =
            |candidate: &Candidate| candidate.window.tuning.centre.hz().abs_diff(demand.frequency().hz());
        let rank = |candidate: &Candidate| {
            (
                candidate.is_standby || candidate.is_drained,
                !candidate.allows(demand.params),
                !candidate.is_available(),
                distance(candidate),
            )
        };
        self.candidates().into_iter().min_by_key(rank).map(|candidate| candidate.serial)
    }

    /// Carries out the plan for a channel that is being opened, or tuned away `from` a receiver.
    pub(super) fn carry_out_for_request(&mut self, id: StreamId, plan: &Plan, from: Option<Serial>) {
        // A channel that must wait for others to go home is stranded meanwhile, and is planned again then.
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
        let is_ready = self.prepare(plan);
        if is_ready {
            self.move_stream(id, plan.receiver, plan.stands_in_for);
        }
        is_ready
    }

    /// As [`carry_out`](Self::carry_out), but leaves the plan's own channel where it is.
    pub(super) fn prepare(&mut self, plan: &Plan) -> bool {
        if let Some(moves) = &plan.moves {
            if !moves.is_home_streaming {
                return false;
            }
            for &channel in &moves.channels {
                self.move_stream(channel, moves.home, None);
            }
            self.actions.push(Action::Log(self.describe_homecoming(plan.receiver, moves)));
        }
        if let Some(tuning) = plan.tuning {
            self.requisition(plan.receiver);
            self.hold_tuning(plan.receiver, tuning, plan.stands_in_for);
        }
        true
    }

    /// Moves a stream to a receiver, which stands in for `original` if it is a standby.
    pub(super) fn move_stream(&mut self, id: StreamId, serial: Serial, original: Option<Serial>) {
        let was_in_band = self.streams.get(&id).is_some_and(|stream| self.is_in_band(stream));
        let Some(stream) = self.streams.get_mut(&id) else { return };
        let is_standby = self.receivers.get(&serial).is_some_and(|receiver| receiver.is_standby());
        let from = stream.device.replace(serial);
        let earlier = stream.displaced_from.filter(|_| from == Some(serial));
        (stream.displaced_from, stream.relocation) = (original.or(earlier).filter(|_| is_standby), None);
        if from == Some(serial) {
            return;
        }
        (stream.unserved, stream.is_resuming) = (None, was_in_band && stream.tuner.is_some());
        // A shared ring belongs to its receiver, whereas a channel takes its own ring along.
        stream.ring += u32::from(stream.kind.channel().is_none());
        self.actions.push(Action::Reroute(id));
        if let Some(left) = from.and_then(|from| self.receivers.get_mut(&from)) {
            left.was_left |= left.grade() >= Grade::Flaky;
        }
    }

    /// The placed channels that get no samples from their present receiver.
    fn stranded_channels(&self) -> Vec<PlacedChannel> {
        let stranded = self.streams.iter().filter_map(|(&id, stream)| {
            let params = stream.placed_channel()?;
            self.is_stranded(stream).then_some(PlacedChannel { id, params })
        });
        stranded.collect()
    }

    /// Finds a receiver for every stranded channel that the rules can serve.
    pub(super) fn serve_stranded_channels(&mut self) {
        let (mut moves, mut awaiting_spare) = (Vec::new(), Vec::new());
        let mut stranded = self.stranded_channels();
        // A retune for one channel can serve another that was tried before it.
        let unserved = loop {
            let candidates = if stranded.is_empty() { Vec::new() } else { self.candidates() };
            let search = Unserved { candidates, channels: stranded };
            if search == self.unserved {
                return self.log_moves(&moves);
            }
            self.recalled.clear();
            awaiting_spare.clear();
            if !self.serve_once(&search, &mut moves, &mut awaiting_spare) {
                break search;
            }
            stranded = self.stranded_channels();
        };
        self.log_moves(&moves);
        self.explain_unserved(&unserved, &awaiting_spare);
        self.unserved = unserved;
    }

    /// Tries each channel once, and returns whether any was served. A channel that will get a spare as
    /// soon as that spare's channels can go home is added to `awaiting_spare`.
    fn serve_once(
        &mut self,
        search: &Unserved,
        moves: &mut Vec<Move>,
        awaiting_spare: &mut Vec<StreamId>,
    ) -> bool {
        let mut candidates = search.candidates.clone();
        let mut has_served = false;
        for (index, &channel) in search.channels.iter().enumerate() {
            let mut demand = self.demand_of(channel.id, channel.params);
            // A stranded channel is planned again whenever a receiver comes back, so it can wait where it is.
            let Some(mut plan) = placement::plan(&candidates, &demand).filter(|plan| plan.rule != Rule::Wait)
            else {
                if let Some(serial) = demand.from.is_none().then(|| self.waiting_place(&demand)).flatten() {
                    self.move_stream(channel.id, serial, None);
                }
                continue;
            };
            if plan.tuning.is_some() {
                demand.companions = search.channels[index + 1..].iter().map(|other| other.params).collect();
                plan = placement::plan(&candidates, &demand).unwrap_or(plan);
            }
            if !self.carry_out(channel.id, &plan) {
                self.recalled.extend(plan.moves.map(|moves| moves.home));
                awaiting_spare.push(channel.id);
                continue;
            }
            has_served = true;
            if plan.tuning.is_some() {
                candidates = self.candidates();
            } else if let Some(new) =
                candidates.iter_mut().find(|new| new.serial == plan.receiver && !demand.is_passive)
            {
                new.add_channel(channel);
            }
            Move::record(moves, plan, demand.from, channel.id);
        }
        has_served
    }

    /// The demand of a channel that needs another receiver.
    pub(super) fn demand_of(&self, id: StreamId, params: ChannelParams) -> Demand {
        let stream = &self.streams[&id];
        let (from, origin) = (stream.device, self.origin_of(stream));
        let witness = self.receiver_of(stream).and_then(Receiver::witness);
        Demand { stream: Some(id), from, origin, witness, is_stranded: true, ..stream.demand(params) }
    }

    fn log_moves(&mut self, moves: &[Move]) {
        let lines = Vec::from_iter(moves.iter().map(|moved| Action::Log(self.describe(moved))));
        self.actions.extend(lines);
    }

    /// Gives each unserved channel its reason, and logs the channels that were being served until now.
    fn explain_unserved(&mut self, unserved: &Unserved, awaiting_spare: &[StreamId]) {
        let mut reasons = BTreeMap::new();
        for &channel in unserved.channels.iter().filter(|channel| !awaiting_spare.contains(&channel.id)) {
            reasons.insert(
                channel.id,
                placement::explain(&unserved.candidates, &self.demand_of(channel.id, channel.params)).message,
            );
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
