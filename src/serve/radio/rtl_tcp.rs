//! The rtl_tcp protocol: a greeting, then 8-bit IQ for ever one way and five-byte [`Command`]s the other.
//! Nothing is ever answered, so what cannot be done is only logged.

use airspyd_client::virtual_tuner::VirtualTuner;
use airspyd_dsp::Quantiser;
use airspyd_model::{CHANNEL_RATES, Family, Format, Frequency, Key, SampleRate};

use super::{Session, digital_gain::DigitalGain};

/// Clients take their list of gains from the tuner's type. This is an R820T, as in an R2 or Mini.
const TUNER_TYPE: u32 = 5;
const GAIN_STEPS: u32 = 29;
const MOST_GAIN_TENTHS_DB: i32 = 496;
const FIRST_RATE: SampleRate = SampleRate::literal(2_048_000);
const MOST_PPM: i32 = 1000;

#[derive(Debug, PartialEq)]
enum Command {
    Frequency(u32),
    Rate(u32),
    AutomaticGain(bool),
    /// From 0 for the least to 1 for the most.
    Gain(f64),
    CorrectionPpm(i32),
    BiasTee(bool),
    /// Unknown, or only for an RTL2832.
    Other,
}

impl Command {
    fn parse([code, value @ ..]: [u8; 5]) -> Self {
        let value = u32::from_be_bytes(value);
        match code {
            0x01 => Self::Frequency(value),
            0x02 => Self::Rate(value),
            0x03 => Self::AutomaticGain(value == 0),
            0x04 => Self::Gain(
                f64::from((value as i32).clamp(0, MOST_GAIN_TENTHS_DB)) / f64::from(MOST_GAIN_TENTHS_DB),
            ),
            0x05 => Self::CorrectionPpm((value as i32).clamp(-MOST_PPM, MOST_PPM)),
            0x0D => Self::Gain(f64::from(value.min(GAIN_STEPS - 1)) / f64::from(GAIN_STEPS - 1)),
            0x0E => Self::BiasTee(value != 0),
            _ => Self::Other,
        }
    }
}

pub fn serve(mut session: Session) -> anyhow::Result<()> {
    let greeting = [*b"RTL0", TUNER_TYPE.to_be_bytes(), GAIN_STEPS.to_be_bytes()];
    session.output.send(greeting.as_flattened())?;
    let first = session.first_receiver();
    let rate =
        first.as_ref().and_then(|device| device.sample_rate).map_or(FIRST_RATE, |own| own.min(FIRST_RATE));
    let family = first.as_ref().map_or(Family::R2Mini, |device| device.expected_family);
    let tuner = session.tuner(first.map(|device| device.serial), true, rate)?;

    let (output, mut gain, mut bytes) = (session.output.clone(), DigitalGain::default(), Vec::new());
    let sender = session.start_sender(tuner, move |block| {
        bytes.resize(block.samples.len() * Format::Cu8.bytes_per_sample(), 0);
        // A client can wait for days, so its zeros should cost next to nothing.
        if block.is_silence {
            bytes.fill(Format::Cu8.silence()[0]);
        } else {
            Quantiser::new(Format::Cu8, gain.adapt(&block)).encode(block.samples, &mut bytes);
        }
        output.send(&bytes)
    })?;
    let outcome = obey_commands(&mut session, &sender.tuner, family);
    session.close();
    outcome
}

fn obey_commands(session: &mut Session, tuner: &VirtualTuner, family: Family) -> anyhow::Result<()> {
    let (mut hertz, mut ppm) = (None, 0);
    let retune = |hertz: Option<u32>, ppm: i32| {
        // A positive correction is for a clock that runs fast, and so tunes lower.
        let corrected = hertz.map(|hertz| f64::from(hertz) / (1.0 + f64::from(ppm) * 1e-6));
        let centre = corrected.map(|hertz| Frequency::from_hz(hertz.round() as u64));
        centre.map_or(Ok(()), |centre| tuner.tune(centre))
    };
    loop {
        let mut bytes = [0; 5];
        session.receive(&mut bytes, None)?;
        session.pace_commands()?;
        match Command::parse(bytes) {
            Command::Frequency(wanted) => retune(Some(*hertz.insert(wanted)), ppm)?,
            Command::CorrectionPpm(wanted) => {
                ppm = wanted;
                retune(hertz, ppm)?;
            }
            Command::Rate(wanted) => {
                match SampleRate::new(wanted).filter(|_| CHANNEL_RATES.contains(&wanted)) {
                    Some(rate) => tuner.set_rate(rate)?,
                    None => session.notify(&format!("a rate of {wanted} is ignored; use 8 kS/s to 12 MS/s")),
                }
            }
            Command::AutomaticGain(is_on) => {
                family.facts().agc_keys.iter().try_for_each(|&key| tuner.set(key, is_on))?;
                session.note_gain_change();
            }
            Command::Gain(share) => {
                if let Some(key) = family.facts().stepped_gain {
                    tuner.set(key, (share * key.highest_step() as f64).round() as i32)?;
                    session.note_gain_change();
                }
            }
            Command::BiasTee(is_on) => tuner.set(Key::BiasTee, is_on)?,
            Command::Other => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_five_bytes_are_a_command_with_its_value_in_range() {
        assert_eq!(Command::parse([0x01, 0x05, 0xF5, 0xE1, 0x00]), Command::Frequency(100_000_000));
        let mut random = fastrand::Rng::with_seed(18);
        for _ in 0..100_000 {
            let [a, b, c, d] = ((random.i32(..) >> random.u32(..32)) as u32).to_be_bytes();
            match Command::parse([random.u8(..20), a, b, c, d]) {
                Command::Gain(share) => assert!((0.0..=1.0).contains(&share)),
                Command::CorrectionPpm(ppm) => assert!(ppm.abs() <= MOST_PPM),
                _ => {}
            }
        }
    }
}
