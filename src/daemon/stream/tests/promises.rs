//! The auditors check every sample, stamp and gap. These tests also check what may be lost, and when.

use airspyd_model::{ChannelParams, GapCause, SampleRate};

use super::*;

fn channel(rate: u32) -> StreamKind {
    StreamKind::Channel(ChannelParams { centre: None, rate: SampleRate::literal(rate), bandwidth: None })
}

impl Pipeline {
    fn with_channel(can_overrun: bool) -> Self {
        let mut pipeline = Self::new(can_overrun);
        pipeline.open(channel(8000), 0, 0);
        pipeline.run(100);
        pipeline
    }

    /// Asserts that both readers are up to date, and that they and the statistics were told of exactly these gaps.
    #[track_caller]
    fn assert_gaps(&self, of_band: &[GapCause], of_channel: &[GapCause], case: u64) {
        assert_eq!(
            (&self.band.causes()[..], &self.channels[0].causes()[..]),
            (of_band, of_channel),
            "{case}"
        );
        for auditor in [&self.band, &self.channels[0]] {
            assert!(self.seconds() - auditor.reached < 0.015, "{case}: a reader is at {}", auditor.reached);
        }
        let counts = &self.rings.shared.gaps;
        let counted = counts.by_cause().into_iter().flat_map(|(cause, count)| vec![cause; count as usize]);
        assert_eq!(Vec::from_iter(counted), of_channel, "{case}");
        let told: u64 = self.band.losses.iter().map(|loss| loss.told.samples).sum();
        assert_eq!(counts.lost_samples(), told, "{case}");
    }
}

#[test]
fn an_undisturbed_stream_has_every_sample_but_the_stale_ones() {
    let mut pipeline = Pipeline::with_channel(true);
    pipeline.run(5000);
    pipeline.assert_gaps(&[], &[], 0);
    assert_eq!(pipeline.band.began, Some(TRANSFER_TIME.as_secs_f64()));
}

#[test]
fn the_dsp_thread_can_be_held_up_for_300_ms_without_loss() {
    for milliseconds in (5..300).step_by(21) {
        let mut pipeline = Pipeline::with_channel(true);
        pipeline.hold_up(&[Thread::Dsp], milliseconds);
        pipeline.run(100);
        pipeline.assert_gaps(&[], &[], milliseconds);
    }
}

#[test]
fn a_longer_hold_up_of_the_dsp_thread_costs_the_excess_and_is_counted_exactly() {
    for milliseconds in [311, 400, 777, 2000] {
        let mut pipeline = Pipeline::with_channel(true);
        pipeline.hold_up(&[Thread::Dsp], milliseconds);
        pipeline.run(100);
        pipeline.assert_gaps(&[GapCause::Overload], &[GapCause::Overload], milliseconds);
        let loss = pipeline.band.losses[0];
        let excess = (milliseconds - 300) as f64 / 1e3;
        assert!(loss.told.exact && (loss.true_seconds - excess).abs() < 0.006, "{milliseconds}: {loss:?}");
    }
}

#[test]
fn a_stop_that_the_queued_transfers_outlast_is_no_gap() {
    for milliseconds in (1..=70).step_by(3) {
        let mut pipeline = Pipeline::with_channel(true);
        pipeline.hold_up(EVERY_THREAD, milliseconds);
        pipeline.run(300);
        pipeline.assert_gaps(&[], &[], milliseconds);
    }
}

#[test]
fn a_longer_stop_is_one_gap_of_about_what_the_receiver_lost() {
    for milliseconds in (85..490).step_by(13) {
        let mut pipeline = Pipeline::with_channel(true);
        pipeline.hold_up(EVERY_THREAD, milliseconds);
        pipeline.run(700);
        pipeline.assert_gaps(&[GapCause::Overload], &[GapCause::Overload], milliseconds);
        // Sixteen transfers were queued, and two at the edge of the loss are left out on purpose.
        let lost = (milliseconds - 80) as f64 / 1e3;
        let loss = pipeline.band.losses[0];
        assert!((0.0..0.016).contains(&(loss.true_seconds - lost)), "{milliseconds}: {loss:?}");
    }
}

#[test]
fn a_stop_is_no_gap_if_the_receiver_keeps_its_samples() {
    for milliseconds in (20..290).step_by(30) {
        let mut pipeline = Pipeline::with_channel(false);
        pipeline.hold_up(EVERY_THREAD, milliseconds);
        pipeline.run(300);
        pipeline.assert_gaps(&[], &[], milliseconds);
    }
}

#[test]
fn a_pause_of_the_receiver_is_one_gap_of_its_length() {
    for milliseconds in (20..490).step_by(31) {
        let mut pipeline = Pipeline::with_channel(true);
        let sample_at = |milliseconds| RATE.samples_in(Duration::from_millis(milliseconds));
        *pipeline.receiver_pause.lock() = sample_at(1202)..sample_at(1202 + milliseconds);
        pipeline.run(1000);
        pipeline.assert_gaps(&[GapCause::Stall], &[GapCause::Stall], milliseconds);
        let loss = pipeline.band.losses[0];
        assert!((loss.true_seconds - milliseconds as f64 / 1e3).abs() < 0.006, "{milliseconds}: {loss:?}");
    }
}

#[test]
fn half_a_second_of_silence_or_of_sleep_ends_the_stream() {
    let mut silent = Pipeline::new(true);
    *silent.receiver_pause.lock() = RATE.get().into()..1 << 40;
    silent.run(499);
    assert!(silent.breakdown.is_none());
    silent.run(1);
    assert!(matches!(silent.breakdown, Some(Breakdown::Silence(_))));

    let mut asleep = Pipeline::new(true);
    asleep.hold_up(EVERY_THREAD, 500);
    asleep.run(1);
    assert!(matches!(asleep.breakdown, Some(Breakdown::Slept)));
}

#[test]
fn a_worker_that_is_held_up_loses_only_what_has_left_the_history_and_costs_the_band_nothing() {
    for (milliseconds, gaps) in [(50, &[][..]), (300, &[]), (600, &[]), (700, &[GapCause::Overload])] {
        let mut pipeline = Pipeline::with_channel(true);
        pipeline.hold_up(&[Thread::Worker], milliseconds);
        pipeline.run(300);
        pipeline.assert_gaps(&[], gaps, milliseconds);
    }
}

#[test]
fn a_channel_loses_nothing_by_moving_to_another_worker_even_while_it_is_behind() {
    let mut pipeline = Pipeline::with_channel(true);
    pipeline.open(channel(100_001), 0, 20);
    for behind in [0, 3, 40, 300] {
        pipeline.hold_up(&[Thread::Worker], behind);
        pipeline.move_channels();
        pipeline.run(201);
        pipeline.assert_gaps(&[], &[], behind);
        assert_eq!(pipeline.channels[1].causes(), []);
    }
}

#[test]
fn every_rewind_goes_with_every_latency() {
    for (rewind, latency) in
        [0, 130, 500].into_iter().flat_map(|rewind| [0, 15, 40, 250].map(|ms| (rewind, ms)))
    {
        for kind in [channel(48_000), StreamKind::CopiedWholeBand] {
            let mut pipeline = Pipeline::new(true);
            pipeline.open(kind, rewind, latency);
            pipeline.run(2000);
            let (reader, case) =
                (&pipeline.channels[0], format!("{kind:?}, {rewind} ms back, every {latency} ms"));
            assert_eq!(reader.causes(), [], "{case}");
            assert!((reader.began.unwrap() - 1.0 + rewind as f64 / 1e3).abs() < 0.011, "{case}");
            assert!(pipeline.seconds() - reader.reached < (latency + 11) as f64 / 1e3, "{case}");
            // Samples from the past are announced sooner, before they can be overwritten.
            let most_wakes = 2000 / latency.max(5) + 1 + rewind / 5;
            assert!(u64::from(reader.wakes) <= most_wakes, "{case}: {} wakes", reader.wakes);
        }
    }
}

#[test]
fn costly_streams_pause_so_that_a_cheap_one_keeps_every_sample() {
    for (load, rewind) in [(1.1, 0), (2.0, 0), (6.0, 0), (3.0, 400)] {
        let mut pipeline = Pipeline::with_channel(true);
        (0..12).for_each(|_| pipeline.open(channel(100_001), rewind, 0));
        pipeline.load_per_cost = load / pipeline.worker.set.cost();
        pipeline.run(4000);
        let (cheap, costly) = pipeline.channels.split_first().unwrap();
        assert_eq!((cheap.causes(), cheap.pause, pipeline.band.causes()), (vec![], None, vec![]), "{load}");
        assert!(pipeline.seconds() - cheap.reached < 0.02, "{load}");
        assert_eq!(costly[11].pause, Some(GapCause::Overload), "{load}");
        let left = pipeline.load_per_cost * pipeline.worker.set.cost();
        assert!((0.2..0.75).contains(&left), "{load} became {left}");
    }
}

#[test]
fn a_worker_goes_on_serving_while_the_control_loop_holds_its_mail() {
    let mut pipeline = Pipeline::new(false);
    pipeline.open(StreamKind::CopiedWholeBand, 0, 0);
    pipeline.run(100);
    let mailbox = pipeline.worker.mailbox.clone();
    let held = mailbox.mail.lock();
    pipeline.handles[0].unassign();
    mailbox.flag();
    pipeline.run(500);
    assert!(
        pipeline.channels[0].losses.is_empty() && pipeline.seconds() - pipeline.channels[0].reached < 0.02
    );
    assert!(!pipeline.handles[0].is_parked());
    drop(held);
    pipeline.run(1);
    assert!(pipeline.handles[0].is_parked());
}

#[test]
fn a_worker_is_never_left_to_free_a_closed_channel() {
    let mut pipeline = Pipeline::with_channel(true);
    // A worker that is preempted just after parking a channel still has this reference.
    let in_use = pipeline.worker.set.channels[0].mail.upgrade();
    pipeline.handles[0].unassign();
    pipeline.exchange();
    assert!(pipeline.worker.set.channels.is_empty() && !pipeline.handles[0].is_parked());
    drop(in_use);
    assert!(pipeline.handles[0].is_parked());
}

#[test]
fn a_new_worker_reports_the_cost_of_its_spectra_before_it_first_runs() {
    let worker = new_worker(&TestTime::default(), &mut FullRateRings::new(RATE));
    let reported = worker.mailbox.mail.lock().shared_cost;
    assert!(reported > 0.0 && reported == worker.set.shared_cost(), "{reported}");
}

#[test]
fn nothing_is_loaded_or_converted_for_a_channel_that_is_out_of_band() {
    let mut pipeline = Pipeline::new(true);
    for (hertz, rate) in
        [(10_010_000, 8000), (10_010_000, 100_001), (11_000_000, 8000), (11_000_000, 100_001)]
    {
        let (centre, rate) = (Some(Frequency::from_hz(hertz)), SampleRate::literal(rate));
        pipeline.open(StreamKind::Channel(ChannelParams { centre, rate, bandwidth: None }), 0, 0);
    }
    let history = pipeline.rings.history().unwrap();
    let stamp = history.describe(history.head() - 1).unwrap().unwrap().stamp;
    let needs = pipeline.worker.set.channels.iter().map(|channel| channel.needs(history.head(), stamp));
    assert_eq!(Vec::from_iter(needs.map(|needs| needs.spectra || needs.iq)), [true, true, false, false]);
}
