use std::time::Duration;

use airspyd_model::Frequency;

use super::*;

const RATE: SampleRate = SampleRate::literal(1_000_000);

fn at(milliseconds: u64) -> BootTime {
    BootTime::from_nanos(1_000_000_000 + milliseconds * 1_000_000)
}

fn stamp(milliseconds: u64, epoch: u64) -> Stamp {
    let frequency = Frequency::from_hz(1);
    Stamp { time: at(milliseconds), utc_offset: 0, frequency, rate: RATE, epoch, unsettled: 0 }
}

/// A `Continuity` that has seen one block, from 0 to 5 ms.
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
    assert_eq!(gap, Some(Gap::new(GapCause::Restart, 30_000, false)));
    assert_eq!((counted(&counts), counts.lost_samples()), (vec![(GapCause::Restart, 1)], 30_000));
}

#[test]
fn a_gap_is_exact_only_if_all_of_it_was_counted() {
    let (mut continuity, counts) = started(Scope::Receiver);
    continuity.lose_exactly(GapCause::Overload, 10);
    continuity.lose_exactly(GapCause::Overload, 20);
    let gap = continuity.judge(&stamp(6, 1), 1000, &counts);
    assert_eq!(gap, Some(Gap::new(GapCause::Overload, 30, true)));
    continuity.lose_exactly(GapCause::Overload, 10);
    let gap = continuity.judge(&stamp(9, 2), 1000, &counts);
    assert_eq!(gap, Some(Gap::new(GapCause::Overload, 2000, false)));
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
            uncertainty: Duration::ZERO,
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
