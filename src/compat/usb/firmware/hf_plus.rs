//! The vendor requests of the HF+.
//!
//! The daemon has applied the receiver's calibration, tuning error and filter gain already. So all three read as
//! zero here, or the program would apply them again.

use airspyd_model::{Frequency, Key, protocol::hf_plus::*};

use super::{Answer, Effect, Firmware, READ, Setup, Stall, WRITE};

impl Firmware {
    pub(super) fn answer_hf_plus(&self, setup: Setup, data: &[u8]) -> Result<Answer, Stall> {
        let (Setup { value, index, length, .. }, receiver) = (setup, &self.receiver);
        Ok(match (setup.request, setup.is_read()) {
            (IDENTITY, READ) => Answer::words(
                [model_number(&receiver.model)].into_iter().chain(serial_words(receiver.serial)),
            ),
            (VERSION, READ) => Answer::text(&receiver.firmware),
            (READ_CONFIGURATION, READ) if usize::from(length) == CONFIGURATION_BYTES => {
                Answer::bytes([0; CONFIGURATION_BYTES])
            }
            (RATES, READ) => self.rate_list(index),
            (ARCHITECTURES, READ) => {
                let rates = receiver.sample_rates.iter().take(index.into());
                Answer::bytes(Vec::from_iter(rates.map(|&rate| u8::from(is_usually_low_if(rate)))))
            }
            (SET_RATE, WRITE) => {
                Answer::doing(Effect::SetRate(self.listed_rate(index).ok_or(Stall::Malformed)?))
            }
            (FILTER_GAIN, READ) => Answer::bytes([0]),
            (SET_LO, WRITE) => {
                let khz = u32::from_be_bytes(data.try_into().or(Err(Stall::Malformed))?);
                Answer::doing(Effect::Tune(Frequency::from_hz(1000 * u64::from(khz))))
            }
            (LO_DELTA, READ) => Answer::words([0]),
            (SET_AGC, WRITE) => Answer::doing(self.set(Key::Agc, value != 0)?),
            (SET_THRESHOLD, WRITE) => {
                Answer::doing(self.set(Key::AgcThreshold, if value != 0 { "high" } else { "low" })?)
            }
            (SET_PREAMP, WRITE) => Answer::doing(self.set(Key::Preamp, value != 0)?),
            (ATTENUATIONS, READ) => {
                Answer::list(receiver.attenuation_steps.iter().map(|&db| (db as f32).to_bits()), index)
            }
            (SET_ATTENUATOR, WRITE) => {
                let db = receiver.attenuation_steps.get(usize::from(value)).ok_or(Stall::Malformed)?;
                Answer::doing(self.set(Key::Attenuation, *db)?)
            }
            (BIAS_TEES, READ) => Answer::words([self.has(Key::BiasTee).into()]),
            (BIAS_TEE_NAME, READ) if index == 0 && self.has(Key::BiasTee) => Answer::text("Bias tee"),
            (SET_BIAS_TEE, WRITE) => Answer::doing(self.set(Key::BiasTee, value.cast_signed() > 0)?),
            (WRITE_CONFIGURATION, _) => return Err(Stall::Refused("writing to the flash")),
            (ENTER_BOOTLOADER, _) => return Err(Stall::Refused("entering the bootloader")),
            (SET_OUTPUT_PIN, _) => return Err(Stall::Refused("access to the pins")),
            (SET_TRIM | SET_OPTIONS, _) => {
                return Err(Stall::Refused("trimming the oscillator or the front end"));
            }
            _ => return Err(Stall::Malformed),
        })
    }
}
