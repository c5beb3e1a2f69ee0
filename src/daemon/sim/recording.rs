//! Plays a sample file in a loop, at any rate, a window at a time.
//!
//! Each window is transformed, cut down to the band that the receiver hears, and transformed back
//! six times oversampled. Windows overlap by half and only their middles are used. A cubic B-spline
//! then gives the value at any instant, with images 83 dB down; its droop is undone in the spectrum.

use std::{
    f64::consts::{PI, TAU},
    ops::Range,
    path::Path,
    sync::Arc,
};

use airspyd_iqfile::{Dataset, Description, Problem, Reader};
use airspyd_model::Frequency;
use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::block::{BLOCK, Plane};

/// The most bins that the audible band spans.
const BINS: usize = 1024;
/// The bins over which each edge of that band fades out.
const EDGE_BINS: f64 = 24.0;
/// The length of an oversampled window.
const FINE: usize = 6 * BINS;
/// These two bound the memory that one file takes.
const MOST_CENTRES: usize = 64;
const HIGHEST_RATE: u32 = 200_000_000;

/// A file that cannot be put on the air.
#[derive(Debug, thiserror::Error)]
pub enum RecordingError {
    /// The file cannot be read.
    #[error(transparent)]
    Unreadable(#[from] airspyd_iqfile::Error),
    /// The file can be read, but not played.
    #[error("{file}: {problem}")]
    Unfit {
        /// The file's path, made safe to print.
        file: String,
        /// The cause and the remedy.
        problem: &'static str,
    },
}

pub(super) struct Recording {
    reader: Reader,
    rate: f64,
    samples: u64,
    /// The factor that brings the recording's peak to the level asked for.
    scale: f64,
}

impl Recording {
    /// Reads the whole file once, to find its peak.
    pub fn open(path: &Path, peak_level: f64) -> Result<Self, RecordingError> {
        const UNNAMED: &str = "its centre, rate or format is unknown; name it like meter_433.92M_250k.cu8";
        let unfit = |problem| RecordingError::Unfit { file: airspyd_iqfile::label(path), problem };
        if path.metadata().is_ok_and(|status| !status.is_file())
            && airspyd_iqfile::sigmf::metadata_path(path).is_none()
        {
            return Err(unfit("only a regular file can be played in a loop"));
        }
        let mut dataset = Dataset::open(path, Description::default())?;
        let encoding = dataset.iq_encoding(None).map_err(|error| match error.problem {
            Problem::UnknownEncoding { .. } => unfit(UNNAMED),
            _ => error.into(),
        })?;
        if let Some(reading) = dataset.reading_of_name() {
            tracing::info!("{}: {reading}", airspyd_iqfile::label(path));
        }
        let mut reader = Reader::new(dataset, encoding);
        let rate = reader.rate().map_err(|_| unfit(UNNAMED))?.get();
        match reader.centres().len() {
            0 => return Err(unfit(UNNAMED)),
            1..=MOST_CENTRES if rate <= HIGHEST_RATE => {}
            1..=MOST_CENTRES => return Err(unfit("its rate is above 200 MS/s; decimate it first")),
            _ => return Err(unfit("it has more than 64 centres; play a part of it")),
        }
        let (mut samples, mut peak_power) = (0, 0f64);
        let mut buffer = vec![Complex32::ZERO; 8 * BLOCK];
        while let count @ 1.. = reader.read(&mut buffer)? {
            // The comparison is also false for NaN.
            if !buffer[..count].iter().all(|sample| sample.l1_norm() < 1e12) {
                return Err(unfit(
                    "it holds values that are no samples; check that its format is named rightly",
                ));
            }
            peak_power =
                buffer[..count].iter().map(|sample| sample.norm_sqr().into()).fold(peak_power, f64::max);
            samples += count as u64;
        }
        if samples == 0 {
            return Err(unfit("it holds no samples"));
        }
        let scale = if peak_power > 0.0 { peak_level / peak_power.sqrt() } else { 0.0 };
        Ok(Self { reader, rate: rate.into(), samples, scale })
    }

    pub fn holds(&self, frequency: Frequency) -> bool {
        let distance = |centre: Frequency| centre.hz().abs_diff(frequency.hz()) as f64;
        self.reader.centres().into_iter().any(|centre| distance(centre) <= self.rate / 2.0)
    }

    /// A playback from `seconds` on, for each of its centres that reaches into the band `heard`.
    pub fn play(&self, heard: &Range<f64>, rate: f64, seconds: f64) -> impl Iterator<Item = Playback> {
        let centres = self.reader.centres().into_iter();
        centres.filter_map(move |centre| Playback::new(self, centre, heard, rate, seconds))
    }

    /// Fills `window` from the endless loop. What was recorded at another centre is silence, and so
    /// is what can no longer be read.
    fn read(&mut self, first: i64, centre: Frequency, mut window: &mut [Complex32]) {
        let mut position = first.rem_euclid(self.samples as i64) as u64;
        while !window.is_empty() {
            self.reader.seek(position);
            let on_air = self.reader.centre() == Some(centre);
            let Ok(count @ 1..) = self.reader.read(window) else { return window.fill(Complex32::ZERO) };
            if !on_air {
                window[..count].fill(Complex32::ZERO);
            }
            window = &mut window[count..];
            position = (position + count as u64) % self.samples;
        }
    }
}

/// The audible part of what a recording holds at one centre.
pub(super) struct Playback {
    centre: Frequency,
    /// The radio frequency that is 0 Hz in the output.
    frequency: f64,
    /// For each audible bin: its place in `coarse`, its place in `fine`, and its weight.
    bins: Vec<(usize, usize, f32)>,
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    coarse: Vec<Complex32>,
    fine: Vec<Complex32>,
    scratch: Vec<Complex32>,
    /// The number of the window after the one in `fine`.
    next_window: i64,
    /// The next output's place in the middle half of `fine`.
    place: f64,
    step: f64,
    re: Plane,
    im: Plane,
}

impl Playback {
    fn new(
        recording: &Recording,
        centre: Frequency,
        heard: &Range<f64>,
        rate: f64,
        seconds: f64,
    ) -> Option<Self> {
        let length = BINS * (recording.rate / (heard.end - heard.start)).ceil() as usize;
        let bin_hz = recording.rate / length as f64;
        let bin_of = |hertz: f64| {
            ((hertz - centre.hz() as f64) / bin_hz).clamp(length as f64 / -2.0, length as f64 / 2.0)
        };
        let (low, high) = (bin_of(heard.start), bin_of(heard.end));
        if low >= high {
            return None;
        }
        // Windows begin at multiples of a quarter of their length, where a shift by a multiple of
        // four bins has made whole turns.
        let shift = ((low + high) / 8.0).round() as i64 * 4;
        let bins = (low.ceil() as i64..high.ceil() as i64).map(|bin| {
            let fade =
                smooth_step((bin as f64 - low) / EDGE_BINS) * smooth_step((high - bin as f64) / EDGE_BINS);
            let angle = PI * (bin - shift) as f64 / FINE as f64;
            let droop = if bin == shift { 1.0 } else { (angle.sin() / angle).powi(4) };
            let weight = recording.scale * fade / droop / length as f64;
            (
                bin.rem_euclid(length as i64) as usize,
                (bin - shift).rem_euclid(FINE as i64) as usize,
                weight as f32,
            )
        });
        let mut planner = FftPlanner::new();
        let (forward, inverse) = (planner.plan_fft_forward(length), planner.plan_fft_inverse(FINE));
        let windows = seconds * 2.0 * bin_hz;
        Some(Self {
            centre,
            frequency: centre.hz() as f64 + shift as f64 * bin_hz,
            bins: bins.collect(),
            coarse: vec![Complex32::ZERO; length],
            fine: vec![Complex32::ZERO; FINE],
            scratch: vec![
                Complex32::ZERO;
                forward.get_inplace_scratch_len().max(inverse.get_inplace_scratch_len())
            ],
            forward,
            inverse,
            next_window: windows as i64,
            place: (1.0 + windows.fract()) * (FINE / 2) as f64,
            step: FINE as f64 * bin_hz / rate,
            re: [0.0; BLOCK],
            im: [0.0; BLOCK],
        })
    }

    pub fn frequency(&self) -> f64 {
        self.frequency
    }

    /// The real and imaginary parts of the next block.
    pub fn advance(&mut self, recording: &mut Recording) -> (&Plane, &Plane) {
        let (step, outputs_per_interval) = (self.step as f32, self.step.recip());
        let mut done = 0;
        while done < BLOCK {
            if self.place >= (FINE / 2) as f64 {
                self.place -= (FINE / 2) as f64;
                self.load_window(recording);
            }
            // The outputs between two oversampled points lie on one cubic.
            let whole = self.place as usize;
            let fraction = self.place - whole as f64;
            let count = (((1.0 - fraction) * outputs_per_interval) as usize + 1).min(BLOCK - done);
            let [a, b, c, d] = std::array::from_fn(|n| self.fine[FINE / 4 + whole + n - 1]);
            let cubic =
                [(a + b * 4.0 + c) / 6.0, (c - a) * 0.5, (a + c) * 0.5 - b, (d - a) / 6.0 + (b - c) * 0.5];
            let outputs = self.re[done..done + count].iter_mut().zip(&mut self.im[done..done + count]);
            for (n, (re, im)) in outputs.enumerate() {
                let t = fraction as f32 + n as i32 as f32 * step;
                Complex32 { re: *re, im: *im } = ((cubic[3] * t + cubic[2]) * t + cubic[1]) * t + cubic[0];
            }
            done += count;
            self.place += count as f64 * self.step;
        }
        (&self.re, &self.im)
    }

    fn load_window(&mut self, recording: &mut Recording) {
        let quarter = self.coarse.len() as i64 / 4;
        recording.read((2 * self.next_window - 1) * quarter, self.centre, &mut self.coarse);
        self.next_window += 1;
        self.forward.process_with_scratch(&mut self.coarse, &mut self.scratch);
        self.fine.fill(Complex32::ZERO);
        for &(from, to, weight) in &self.bins {
            self.fine[to] = self.coarse[from] * weight;
        }
        self.inverse.process_with_scratch(&mut self.fine, &mut self.scratch);
    }
}

/// Rises from 0 to 1 as the integral of sin⁴, so gently that its echo dies within the overlap.
fn smooth_step(x: f64) -> f64 {
    let x = x.clamp(0.0, 1.0);
    x - (TAU * x).sin() * 2.0 / (3.0 * PI) + (2.0 * TAU * x).sin() / (12.0 * PI)
}
