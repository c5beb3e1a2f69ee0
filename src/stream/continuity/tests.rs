use std::time::Duration;

use super::{
    silence::{Lost, MOST_HELD, Queue, Verdict},
    *,
};
use crate::model::Frequency;

const RATE: SampleRate = SampleRate::literal(1_000_000);

fn at(milliseconds: u64) -> BootTime {
    BootTime::from_nanos(1_000_000_000 + milliseconds * 1_000_000)
}

fn stamp(milliseconds: u64, epoch: u64) -> Stamp {
    let frequency = Frequency::from_hz(1);
    Stamp { time: at(milliseconds), utc_offset: 0, frequency, rate: RATE, epoch, unsettled: 0 }
}

/// One that has had a block from 0 to 5 ms.
fn started(scope: Scope) -> (Continuity, GapCounts) {
    let (mut continuity, counts) = (Continuity::new(scope), GapCounts::default());
    continuity.lose(GapCause::Unplug);
    assert_eq!(continuity.judge(&stamp(0, 1), 5000, &counts), None);
    (continuity, counts)
}

fn counted(counts: &GapCounts) -> Vec<(GapCause, u64)> {
    counts.by_cause().into_iter().filter(|&(_, count)| count > 0).collect()
}

#[test]
fn a_change_of_epoch_is_a_gap_though_nobody_announced_it() {
    let (mut continuity, counts) = started(Scope::Receiver);
    assert_eq!(continuity.judge(&stamp(5, 1), 5000, &counts), None);
    let gap = continuity.judge(&stamp(40, 2), 5000, &counts);
    assert_eq!(gap, Some(Gap { cause: GapCause::Restart, samples: 30_000, exact: false }));
    assert_eq!((counted(&counts), counts.lost_samples()), (vec![(GapCause::Restart, 1)], 30_000));
}

#[test]
fn a_gap_is_exact_only_if_all_of_it_was_counted() {
    let (mut continuity, counts) = started(Scope::Receiver);
    continuity.lose_exactly(GapCause::Overload, 10);
    continuity.lose_exactly(GapCause::Overload, 20);
    let gap = continuity.judge(&stamp(6, 1), 1000, &counts);
    assert_eq!(gap, Some(Gap { cause: GapCause::Overload, samples: 30, exact: true }));
    continuity.lose_exactly(GapCause::Overload, 10);
    let gap = continuity.judge(&stamp(9, 2), 1000, &counts);
    assert_eq!(gap, Some(Gap { cause: GapCause::Overload, samples: 2000, exact: false }));
}

#[test]
fn several_losses_make_one_gap_with_the_most_telling_cause() {
    use GapCause::*;
    for (causes, told) in [
        (&[Unplug, OutOfBand][..], Unplug),
        (&[Retune, OutOfBand, Retune], OutOfBand),
        (&[Unplug, Failover, Retune], Failover),
    ] {
        let (mut continuity, counts) = started(Scope::Channel);
        causes.iter().for_each(|&cause| continuity.lose(cause));
        assert_eq!(continuity.judge(&stamp(9, 1), 1000, &counts).unwrap().cause, told);
        assert_eq!(continuity.judge(&stamp(10, 1), 1000, &counts), None);
    }
}

#[test]
fn a_channel_counts_its_own_gaps_once_and_its_receivers_never() {
    let (mut continuity, counts) = started(Scope::Channel);
    (0..3).for_each(|_| continuity.overload(&counts));
    assert_eq!(counted(&counts), [(GapCause::Overload, 1)]);
    for (time, cause) in (10..).zip([GapCause::Overload, GapCause::Unplug, GapCause::Retune]) {
        continuity.lose(cause);
        assert_eq!(continuity.judge(&stamp(time, 1), 100, &counts).unwrap().cause, cause);
    }
    assert_eq!(counted(&counts), [(GapCause::Overload, 1), (GapCause::Retune, 1)]);
}

#[test]
fn samples_are_unsettled_from_the_request_until_well_after_the_answer() {
    let unsettled = |retune: Retune, first| {
        retune.unsettled(Arrival {
            first: at(first),
            doubt: Duration::ZERO,
            completed: at(first + 5),
            samples: 5000,
            rate: RATE,
        })
    };
    let retune = Retune::begin(None, Frequency::from_hz(1), at(12));
    assert_eq!([5, 10, 100].map(|first| unsettled(retune, first)), [None, Some(5000), Some(5000)]);
    let retune = retune.answered(at(15));
    assert_eq!([10, 20, 25, 30].map(|first| unsettled(retune, first)), [5000, 5000, 2000, 0].map(Some));
    let second = Retune::begin(Some(retune), Frequency::from_hz(2), at(40)).answered(at(41));
    assert_eq!([30, 50].map(|first| unsettled(second, first)), [5000, 3000].map(Some));
}

const TRANSFER: u64 = 5000;

/// A receiver and a USB thread, in microseconds. The thread sleeps through the `stops`, and the
/// receiver sends nothing during the `pause`.
#[derive(Default)]
struct Scenario {
    depth: usize,
    stops: Vec<(u64, u64)>,
    pause: Option<(u64, u64)>,
    keeps_late_data: bool,
    seed: u64,
}

impl Scenario {
    /// Checks that every loss lies in what is left out, and returns the true and the reported length.
    fn run(&self) -> (u64, u64, Vec<Lost>) {
        let mut random = fastrand::Rng::with_seed(self.seed);
        let (mut seen, mut lost_so_far) = (Vec::<u64>::new(), Vec::new());
        let (mut made, mut lost) = (0, 0);
        for number in 0..400usize {
            let queued = number.checked_sub(self.depth).map_or(0, |earlier| seen[earlier]);
            let mut missing = if self.keeps_late_data { 0 } else { queued.saturating_sub(made + 1000) };
            if let Some((_, length)) = self.pause.filter(|(start, _)| (made..made + TRANSFER).contains(start))
            {
                missing += length;
            }
            (made, lost) = (made + missing + TRANSFER, lost + missing);
            let ready = made.max(seen.last().copied().unwrap_or(0)) + random.u64(20..300);
            let stop = self.stops.iter().find(|(start, length)| (*start..start + length).contains(&ready));
            seen.push(stop.map_or(ready, |(start, length)| start + length));
            lost_so_far.push(lost);
        }

        let queue = Queue { depth: self.depth, transfer: Duration::from_micros(TRANSFER), can_overrun: true };
        let (mut next, mut held, mut previous, mut told) = (0, 1, Duration::ZERO, 0);
        let (mut found, mut lost_at_last) = (Vec::new(), 0);
        while next + held <= seen.len() {
            let lateness = |at: usize| seen[at].saturating_sub((at as u64 + 1) * TRANSFER + told);
            let late = Vec::from_iter((next..next + held).map(lateness).map(Duration::from_micros));
            assert!(held <= MOST_HELD);
            match silence::judge(queue, previous, &late) {
                Verdict::Undecided => held += 1,
                Verdict::Continuous => {
                    assert!(lost_so_far[next] == lost_at_last, "a loss at {next} went untold");
                    (next, held, previous) = (next + 1, 1, late[0]);
                }
                Verdict::Lost(loss) => {
                    assert!(loss.intact == 0 || lost_so_far[next + loss.intact - 1] == lost_at_last);
                    next += loss.intact + loss.straddling;
                    (held, previous, lost_at_last) = (1, Duration::ZERO, lost_so_far[next - 1]);
                    told += loss.length.as_micros() as u64;
                    found.push(loss);
                }
            }
        }
        (lost, told, found)
    }
}

#[test]
fn a_hold_up_of_any_length_is_told_in_its_place_with_its_length() {
    for (depth, milliseconds) in [10, 16].into_iter().flat_map(|depth| (1..480).map(move |ms| (depth, ms))) {
        let stops = vec![(102_300, milliseconds * 1000)];
        let (lost, told, found) = Scenario { depth, stops, seed: milliseconds, ..Scenario::default() }.run();
        assert!(told.abs_diff(lost) <= 2000, "{milliseconds} ms at depth {depth}: {lost} and {told}");
        assert!(found.len() <= 1 && found.iter().all(|loss| loss.straddling == 3), "{found:?}");
    }
}

#[test]
fn a_pause_of_the_receiver_costs_one_transfer_more_than_it_lost() {
    for milliseconds in [20, 50, 70, 80, 250, 900] {
        let pause = Some((102_300, milliseconds * 1000));
        let (lost, told, found) = Scenario { depth: 16, pause, ..Scenario::default() }.run();
        assert!(told.abs_diff(lost) <= 300, "{lost} and {told}");
        assert!(matches!(found[..], [Lost { cause: GapCause::Stall, intact: 0, straddling: 1, .. }]));
    }
}

#[test]
fn a_second_hold_up_on_top_of_the_first_is_told_too() {
    for between in (500..150_000).step_by(700) {
        let stops = vec![(102_300, 200_000), (302_300 + between, 300_000)];
        let (lost, told, _) = Scenario { depth: 16, stops, seed: between, ..Scenario::default() }.run();
        assert!(told.abs_diff(lost) <= 2000, "{between}: {lost} and {told}");
    }
}

#[test]
fn a_backlog_that_is_read_too_slowly_loses_more_and_that_is_told_too() {
    for second in (1000..20_000).step_by(500) {
        let stops = vec![(102_300, 200_000), (302_310, second)];
        let (lost, told, _) = Scenario { depth: 16, stops, ..Scenario::default() }.run();
        assert!(told.abs_diff(lost) <= 2000, "{second}: {lost} and {told}");
    }
}

#[test]
fn a_backlog_that_was_kept_is_no_gap() {
    // Between these, a real receiver would have lost too little to see.
    for milliseconds in (1..76).chain(95..480) {
        let stops = vec![(102_300, milliseconds * 1000)];
        let scenario = Scenario { depth: 16, stops, keeps_late_data: true, ..Scenario::default() };
        assert_eq!(scenario.run(), (0, 0, vec![]), "{milliseconds} ms");
    }
}
