use super::*;

const TRANSFER: u64 = 5000;

/// A receiver and a USB thread, in microseconds. The thread sleeps through the `stops`, and the
/// receiver sends nothing during the `pause`.
#[derive(Debug, Default)]
struct Scenario {
    depth: usize,
    stops: Vec<(u64, u64)>,
    pause: Option<(u64, u64)>,
    keeps_late_data: bool,
    /// How much longer than its nominal duration the receiver takes to fill each transfer.
    slowness: u64,
    seed: u64,
}

/// One transfer's times, and all that was lost before its end.
struct Record {
    queued: u64,
    seen: u64,
    lost: u64,
}

impl Scenario {
    fn records(&self) -> Vec<Record> {
        const BUFFER: u64 = 1000;
        let mut random = fastrand::Rng::with_seed(self.seed);
        let mut run = |from: u64| {
            let after = |time, &(start, length): &(u64, u64)| {
                if (start..start + length).contains(&time) { start + length } else { time }
            };
            self.stops.iter().fold(from + random.u64(10..150), after)
        };
        let (mut records, mut submitted) = (Vec::<Record>::new(), vec![0u64; self.depth]);
        let (mut made, mut lost) = (0, 0);
        for number in 0..800 {
            let queued = submitted[number];
            let mut missing = if self.keeps_late_data { 0 } else { queued.saturating_sub(made + BUFFER) };
            if let Some((_, length)) = self.pause.filter(|(start, _)| (made..made + TRANSFER).contains(start))
            {
                missing += length;
            }
            (made, lost) = (made + missing + TRANSFER + self.slowness, lost + missing);
            let seen = run(made.max(submitted[number + self.depth - 1]));
            submitted.push(run(seen));
            records.push(Record { queued, seen, lost });
        }
        records
    }

    /// Checks that every loss lies in what is left out, and returns the true and the reported length.
    fn run(&self) -> (u64, u64, Vec<Lost>) {
        let records = self.records();
        let queue = Queue { depth: self.depth, transfer: Duration::from_micros(TRANSFER), can_overrun: true };
        let (mut judge, margin) = (SilenceJudge::new(queue), queue.margin(Duration::ZERO));
        let (mut next, mut held, mut told) = (0, 1, 0);
        let (mut found, mut lost_at_last) = (Vec::new(), 0);
        while next + held <= records.len() {
            let timing = |at: usize| {
                let (Record { queued, seen, .. }, start) = (&records[at], at as u64 * TRANSFER + told);
                let margin = if at < self.depth { 0 } else { margin.as_micros() as u64 };
                Timing {
                    late: Duration::from_micros(seen.saturating_sub(start + TRANSFER)),
                    overdue: Duration::from_micros((queued + margin).saturating_sub(start)),
                }
            };
            assert!(held <= MOST_HELD);
            match judge.judge(&Vec::from_iter((next..next + held).map(timing)), margin) {
                Verdict::Undecided => held += 1,
                Verdict::Continuous => {
                    assert!(records[next].lost == lost_at_last, "a loss at {next} went untold: {self:?}");
                    (next, held) = (next + 1, (held - 1).max(1));
                }
                Verdict::Lost(loss) => {
                    (next, held) = (next + loss.straddling, (held - loss.straddling).max(1));
                    lost_at_last = records[next].lost;
                    told += loss.length.as_micros() as u64;
                    found.push(loss);
                }
            }
        }
        (records[next - 1].lost, told, found)
    }
}

#[test]
fn a_hold_up_of_any_length_is_told_in_its_place_with_its_length() {
    for (depth, milliseconds) in [7, 10, 16].into_iter().flat_map(|depth| (1..480).map(move |ms| (depth, ms)))
    {
        let stops = vec![(102_300, milliseconds * 1000)];
        let (lost, told, found) = Scenario { depth, stops, seed: milliseconds, ..Scenario::default() }.run();
        assert!(told.abs_diff(lost) <= 2000, "{milliseconds} ms at depth {depth}: {lost} and {told}");
        assert!(found.len() <= 1 && found.iter().all(|loss| loss.straddling <= 3), "{found:?}");
    }
}

#[test]
fn a_pause_of_the_receiver_costs_one_transfer_more_than_it_lost() {
    for milliseconds in [20, 50, 70, 80, 250, 900] {
        let pause = Some((102_300, milliseconds * 1000));
        let (lost, told, found) = Scenario { depth: 16, pause, ..Scenario::default() }.run();
        assert!(told.abs_diff(lost) <= 300, "{lost} and {told}");
        assert!(matches!(found[..], [Lost { cause: GapCause::Stall, straddling: 1, .. }]));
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
    // For the hold-ups from 72 to 99 ms, a real receiver's loss would be too small to measure.
    for milliseconds in (1..72).chain(100..480) {
        let stops = vec![(102_300, milliseconds * 1000)];
        let scenario = Scenario { depth: 16, stops, keeps_late_data: true, ..Scenario::default() };
        assert_eq!(scenario.run(), (0, 0, vec![]), "{milliseconds} ms");
    }
}

#[test]
fn no_run_of_hold_ups_hides_a_loss() {
    for seed in 0..3000 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (longest_stop, longest_run) = (1000 << random.u32(2..9), 1000 << random.u32(0..7));
        let mut time = 102_300;
        let stop = |_| {
            let (start, length) = (time + random.u64(1..longest_run), random.u64(1..longest_stop));
            time = start + length;
            (start, length)
        };
        let stops = Vec::from_iter((0..60).map(stop).take_while(|&(start, _)| start < 2_000_000));
        let depth = [7, 10, 16][seed as usize % 3];
        let (lost, told, found) = Scenario { depth, stops, seed, ..Scenario::default() }.run();
        // What is lost among the transfers that are left out may be left to the sample clock.
        assert!(told.abs_diff(lost) <= 3 * TRANSFER, "seed {seed}: {lost} and {told}: {found:?}");
    }
}

#[test]
fn a_pause_is_told_in_its_place_though_a_hold_up_comes_on_top() {
    for (after, length) in (0..100_000).step_by(3100).flat_map(|after| [(after, 8000), (after, 30_000)]) {
        let (pause, stops) = (Some((102_300, 250_000)), vec![(350_000 + after, length)]);
        let (lost, told, _) = Scenario { depth: 16, pause, stops, ..Scenario::default() }.run();
        assert!(told.abs_diff(lost) <= 300, "{lost} and {told}");
    }
}

#[test]
fn a_receiver_that_is_steadily_slow_has_no_gap() {
    for slowness in [100, 1000, 5000] {
        assert_eq!(Scenario { depth: 16, slowness, ..Scenario::default() }.run(), (0, 0, vec![]));
    }
}
