//! A client's two streams: the [`IqEncoder`] and the [`FftEncoder`] turn blocks into messages, as its
//! [`Encoding`] says. No I/O.

use airspyd_dsp::{PartialSpectrum, Quantiser};
use airspyd_model::{Format, SampleRate};

use super::protocol::{IqFormat, Message};
use crate::radio::{
    digital_gain::{DigitalGain, headroom_db},
    session::Block,
};

const FRAMES_A_SECOND: usize = 15;
/// A frame averages up to so many transforms' worth of samples. More would cost much and show little.
const TRANSFORMS_A_FRAME: usize = 12;

/// The settings that change how samples are sent, but not which.
#[derive(Clone, Copy)]
pub struct Encoding {
    pub format: IqFormat,
    /// None is automatic.
    pub digital_gain_db: Option<u32>,
    pub fft_bins: usize,
    pub fft_offset_db: i32,
    pub fft_range_db: u32,
}

impl Default for Encoding {
    fn default() -> Self {
        Self {
            format: IqFormat::I16,
            digital_gain_db: Some(0),
            fft_bins: 1024,
            fft_offset_db: 0,
            fft_range_db: 127,
        }
    }
}

#[derive(Default)]
pub struct IqEncoder {
    gain: DigitalGain,
    sequence: u32,
    message: Vec<u8>,
}

impl IqEncoder {
    pub fn encode(&mut self, block: &Block<'_>, encoding: Encoding) -> &[u8] {
        let format = encoding.format;
        // The header has room for whole dB only. Clients divide that gain out again.
        let gain_db = match (format, encoding.digital_gain_db) {
            // SDR++ would multiply floats by the gain.
            (IqFormat::F32, _) | (IqFormat::I16 | IqFormat::I24, Some(0)) => 0.0,
            (IqFormat::I16 | IqFormat::I24, Some(wanted)) => {
                headroom_db(block.samples).min(wanted.into()).floor()
            }
            // 8 bits always get automatic gain: what clients ask for leaves a weak signal below one step.
            _ => self.gain.adapt(block).floor(),
        };
        // A client that has not asked for a gain may compare the whole type word, and so is not told of any.
        let stated_db = if encoding.digital_gain_db == Some(0) { 0 } else { gain_db as u16 };
        let header = Message::Iq { format, gain_db: stated_db, sequence: self.sequence };
        self.sequence = self.sequence.wrapping_add(1);
        let body = header.begin(&mut self.message, block.samples.len() * format.bytes_per_sample());
        match format {
            IqFormat::U8 => {
                Quantiser::new(Format::Cu8, gain_db).with_zero_at_128().encode(block.samples, body)
            }
            IqFormat::I16 => Quantiser::new(Format::Cs16, gain_db).encode(block.samples, body),
            IqFormat::I24 => encode_24_bits(bytemuck::cast_slice(block.samples), gain_db, body),
            IqFormat::F32 => Quantiser::new(Format::Cf32, gain_db).encode(block.samples, body),
        }
        &self.message
    }
}

fn encode_24_bits(parts: &[f32], gain_db: f64, body: &mut [u8]) {
    const FULL_SCALE: f32 = (1 << 23) as f32;
    let scale = FULL_SCALE * 10f32.powf(gain_db as f32 / 20.0);
    for (bytes, part) in body.as_chunks_mut::<3>().0.iter_mut().zip(parts) {
        let value = (part * scale + 0.5f32.copysign(*part)).clamp(-FULL_SCALE, FULL_SCALE - 1.0) as i32;
        bytes.copy_from_slice(&value.to_le_bytes()[..3]);
    }
}

struct Analyser {
    bins: usize,
    rate: SampleRate,
    /// The size of the transform. Its middle `bins` are the 0.8 of the rate that a channel keeps.
    size: usize,
    spectrum: PartialSpectrum,
}

#[derive(Default)]
pub struct FftEncoder {
    analyser: Option<Analyser>,
    sequence: u32,
    message: Vec<u8>,
}

impl FftEncoder {
    /// A message, if this block completes a frame.
    pub fn encode(&mut self, block: &Block<'_>, encoding: Encoding) -> Option<&[u8]> {
        let (bins, rate) = (encoding.fft_bins, block.rate);
        self.analyser.take_if(|analyser| (analyser.bins, analyser.rate) != (bins, rate));
        let Analyser { size, spectrum, .. } = self.analyser.get_or_insert_with(|| {
            let size = (bins * 5 + 2) / 4;
            let analysed_rate = (size * TRANSFORMS_A_FRAME * FRAMES_A_SECOND) as f64;
            Analyser { bins, rate, size, spectrum: PartialSpectrum::new(size, analysed_rate) }
        });
        spectrum.process(block.samples, rate);
        if !spectrum.has_averaged(u64::from(rate.get()) / FRAMES_A_SECOND as u64) {
            return None;
        }
        let (offset, range) = (encoding.fft_offset_db as f32, encoding.fft_range_db as f32);
        let body = Message::Fft { sequence: self.sequence }.begin(&mut self.message, bins);
        for (byte, power) in body.iter_mut().zip(spectrum.powers().skip(*size / 2 - bins / 2)) {
            // The cast saturates at both ends.
            *byte = (255.0 * (10.0 * power.log10() + offset + range) / range).round() as u8;
        }
        spectrum.clear();
        self.sequence = self.sequence.wrapping_add(1);
        Some(&self.message)
    }
}
