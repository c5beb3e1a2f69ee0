//! What comes out of the simulated ADCs.

use std::{f64::consts::TAU, fs};

use num_complex::{Complex32, Complex64};
use rustfft::FftPlanner;
use tempfile::TempDir;

use super::*;

/// Bins are 50 Hz wide on an R2 at 2.5 MS/s, so that round frequencies need no window.
const LENGTH: usize = 100_000;
/// Any other code at rest would show as a line at 0 Hz.
const ADC_REST: f64 = 2036.0;

struct Spectrum {
    dbfs: Vec<f64>,
    bin_hz: f64,
}

impl Spectrum {
    fn new(mut samples: Vec<Complex64>, rate: f64) -> Self {
        let length = samples.len();
        FftPlanner::new().plan_fft_forward(length).process(&mut samples);
        let dbfs = samples.iter().map(|bin| 20.0 * (bin.norm() / length as f64).log10()).collect();
        Self { dbfs, bin_hz: rate / length as f64 }
    }

    fn of_r2(device: &mut Device) -> Self {
        take(device, 1 << 16);
        let bytes = take(device, 2 * LENGTH);
        let codes = bytes.as_chunks().0.iter().map(|code| f64::from(u16::from_le_bytes(*code)));
        // Doubled, so that a real sine that fills the ADC reads 0.
        let mut spectrum = Self::new(codes.map(|code| ((code - ADC_REST) / 1024.0).into()).collect(), 5e6);
        spectrum.dbfs.truncate(LENGTH / 2);
        spectrum
    }

    /// At 10 MHz, with bins of 10 Hz.
    fn of_hf(options: &str, rate_index: u16) -> Self {
        let mut device = device(&format!("hf,{options}"));
        device.control_out(setup(4, 0, rate_index), &[]).unwrap();
        device.control_out(ON, &[]).unwrap();
        let rate = device.state().controls.sample_rate;
        let parts: Vec<i16> = bytemuck::pod_collect_to_vec(&take(&mut device, 4 * rate as usize / 10));
        let samples = parts.chunks(2).map(|pair| Complex64::new(pair[1].into(), pair[0].into()) / 32768.0);
        Self::new(samples.collect(), rate.into())
    }

    /// Holds that there are these lines, as hertz and dBFS, and nothing else above `floor`.
    #[track_caller]
    fn assert_only(mut self, lines: &[(f64, f64)], floor: f64) {
        for (hertz, dbfs) in lines {
            let bin = (hertz / self.bin_hz).round().rem_euclid(self.dbfs.len() as f64) as usize;
            assert!((self.dbfs[bin] - dbfs).abs() < 0.1, "{} dBFS at {hertz} Hz", self.dbfs[bin]);
            self.dbfs[bin] = f64::MIN;
        }
        let (bin, worst) = self.dbfs.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1)).unwrap();
        assert!(*worst < floor, "{worst} dBFS at {} Hz", bin as f64 * self.bin_hz);
    }
}

/// A `cf32` file of 0.1 s with equal tones at these offsets.
fn recording(directory: &TempDir, name: &str, rate: u32, offsets: &[f64]) -> String {
    let samples = Vec::from_iter((0..rate / 10).map(|n| {
        let seconds = f64::from(n) / f64::from(rate);
        let sum: Complex64 = offsets.iter().map(|hertz| Complex64::cis(TAU * hertz * seconds)).sum();
        Complex32::new(sum.re as f32, sum.im as f32)
    }));
    let path = directory.path().join(name);
    fs::write(&path, bytemuck::cast_slice(&samples)).unwrap();
    path.display().to_string()
}

#[test]
fn tones_are_pure_inverted_and_heard_only_in_band() {
    Spectrum::of_r2(&mut r2("tone=101M@-3,tone=99.9M@-50,tone=101.3M@-3"))
        .assert_only(&[(0.25e6, -3.0), (1.35e6, -50.0)], -100.0);
}

#[test]
fn gain_and_tuning_act_while_streaming() {
    let mut device = r2("tone=101M@-20,noise=-80");
    device.control_in(setup(16, 0, 12), &mut [0]).unwrap();
    device.control_out(setup(13, 0, 0), &100_500_000u32.to_le_bytes()).unwrap();
    Spectrum::of_r2(&mut device).assert_only(&[(0.75e6, -14.0)], -90.0);
}

#[test]
fn a_receiver_that_runs_fast_hears_stations_low() {
    Spectrum::of_hf("tone=10.1M,ppm=10", 1).assert_only(&[(99_900.0, -20.0)], -100.0);
}

#[test]
fn stale_zeros_come_first_and_a_strong_signal_clips() {
    let codes: Vec<u16> = bytemuck::pod_collect_to_vec(&take(&mut r2("tone=100.1M@6"), 1 << 15));
    let (stale, fresh) = codes.split_at(8192);
    assert!(stale.iter().all(|code| *code == 0));
    assert_eq!((fresh.iter().min(), fresh.iter().max()), (Some(&0), Some(&4095)));
}

#[test]
fn noise_has_its_level_and_no_lines() {
    let spectrum = Spectrum::of_r2(&mut r2("noise=-40"));
    let power: f64 = spectrum.dbfs.iter().map(|dbfs| 10f64.powf(dbfs / 10.0)).sum();
    assert!((10.0 * power.log10() + 40.0).abs() < 0.1, "{power}");
    // The mean bin is at -87 dBFS, and chance puts the highest about 11 dB above that.
    spectrum.assert_only(&[], -74.0);
}

#[test]
fn a_recording_loops_at_its_own_centre_without_images() {
    let directory = TempDir::new().unwrap();
    for (name, rate, offset) in
        [("_100.2M_48k", 48_000, 22e3), ("_100.2M_250k", 250_000, -117e3), ("_100.2M_2M", 2_000_000, 9e5)]
    {
        let mut device =
            r2(&format!("file={}@-3", recording(&directory, &format!("{name}.cf32"), rate, &[offset])));
        // The measurement spans the end of the file.
        take(&mut device, 850_000);
        Spectrum::of_r2(&mut device).assert_only(&[(1.05e6 - offset, -3.0)], -83.0);
    }
}

#[test]
fn what_a_recording_holds_outside_the_band_does_not_alias() {
    let directory = TempDir::new().unwrap();
    let path = recording(&directory, "wide_10.5M_3M.cf32", 3_000_000, &[-0.4e6, 0.1e6]);
    Spectrum::of_hf(&format!("file={path}@-4"), 1).assert_only(&[(1e5, -10.0)], -60.0);
}

#[test]
fn hf_flaws_show_at_zero_if_rates_only() {
    let options = "tone=10.1M@-10,dc=-40,iq-gain=1,iq-phase=1,noise=-90";
    Spectrum::of_hf(options, 1).assert_only(&[(1e5, -10.0), (0.0, -40.0), (-1e5, -49.9)], -110.0);
    Spectrum::of_hf(options, 4).assert_only(&[(1e5, -10.0)], -110.0);
}

#[test]
fn hf_calibration_delta_and_filter_gain_are_real() {
    Spectrum::of_hf("tone=10.1M,calibration=5000,delta=20,filter-gain=6", 1)
        .assert_only(&[(100_070.0, -14.0)], -95.0);
}

#[test]
fn every_start_gives_the_same_bytes_however_they_are_taken() {
    let directory = TempDir::new().unwrap();
    let mut device =
        r2(&format!("tone=100.123457M,file={}", recording(&directory, "_100M_48k.cf32", 48_000, &[1e3])));
    let first = take(&mut device, 1 << 20);
    take(&mut device, 512);
    device.power_cycle();
    start_r2(&mut device);
    let mut random = fastrand::Rng::with_seed(1);
    let mut again = Vec::new();
    while again.len() < first.len() {
        again.extend(take(&mut device, 512 * random.usize(1..40)));
    }
    assert!(again.starts_with(&first));
}
