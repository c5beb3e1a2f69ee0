//! The vendor requests of the R2 and the Mini.

use airspyd_model::{Frequency, Key, Kind, SampleRate, Value, protocol::r2_mini::*};

use super::{Answer, Effect, Firmware, READ, Setup, Stall, WRITE};

/// A smaller argument of the request for a rate is a place in the list.
const LOWEST_RATE_VALUE: u16 = 64;
/// It sets the tracking filter and the PLL's loop. airspy_adsb always writes it, and decodes without.
const RF_FILTER_REGISTER: u8 = 26;

impl Firmware {
    pub(super) fn answer_r2_mini(&mut self, setup: Setup, data: &[u8]) -> Result<Answer, Stall> {
        let Setup { value, index, .. } = setup;
        let byte = |word: u16| u8::try_from(word).or(Err(Stall::Malformed));
        // SDRTrunk checks the reply of each setter: 0 for a gain, and 1 for the rate and for packing.
        Ok(match (setup.request, setup.is_read()) {
            (BOARD_ID, READ) => Answer::bytes([0]),
            (VERSION, READ) => Answer::text(&self.receiver.firmware),
            (IDENTITY, READ) => Answer::words(PART_ID.into_iter().chain(serial_words(self.receiver.serial))),
            (RATES, READ) => self.rate_list(index),
            (SET_RATE, READ) => {
                Answer::bytes([1]).and(Effect::SetRate(self.rate(index).ok_or(Stall::Malformed)?))
            }
            (SET_PACKING, READ) if index <= 2 => Answer::bytes([1]).and(Effect::Pack(index != 0)),
            (SET_FREQUENCY, WRITE) => {
                let hertz = u32::from_le_bytes(*data.first_chunk().ok_or(Stall::Malformed)?);
                Answer::doing(Effect::Tune(Frequency::from_hz(hertz.into())))
            }
            (SET_LNA_GAIN, READ) => self.set_gain(Key::LnaGain, index)?,
            (SET_MIXER_GAIN, READ) => self.set_gain(Key::MixerGain, index)?,
            (SET_VGA_GAIN, READ) => self.set_gain(Key::VgaGain, index)?,
            (SET_LNA_AGC, READ) => self.set_gain(Key::LnaAgc, index)?,
            (SET_MIXER_AGC, READ) => self.set_gain(Key::MixerAgc, index)?,
            (SET_BIAS_TEE, WRITE) => self.set_bias(index == 1)?,
            (WRITE_PIN, WRITE) if index == BIAS_TEE_PIN && value <= 1 => self.set_bias(value == 1)?,
            (READ_PIN, READ) if index == BIAS_TEE_PIN => Answer::bytes([self.has_bias.into()]),
            (READ_TUNER_REGISTER, READ) => Answer::bytes([self.tuner_registers[usize::from(byte(index)?)]]),
            (WRITE_TUNER_REGISTER, WRITE) => {
                let register = byte(index)?;
                self.tuner_registers[usize::from(register)] = byte(value)?;
                let effect = (register != RF_FILTER_REGISTER).then_some(Effect::IgnoreRegister(register));
                Answer { reply: Vec::new(), effect }
            }
            (RESET, _) => return Err(Stall::Refused("resetting the receiver")),
            (ERASE_FLASH | ERASE_FLASH_SECTOR | WRITE_FLASH | READ_FLASH, _) => {
                return Err(Stall::Refused("access to the flash"));
            }
            (WRITE_CLOCK_REGISTER | READ_CLOCK_REGISTER, _) => {
                return Err(Stall::Refused("access to the clock chip"));
            }
            (WRITE_PIN | READ_PIN, _) if index == BIAS_TEE_PIN => return Err(Stall::Malformed),
            (WRITE_PIN | READ_PIN | WRITE_PIN_DIRECTION | READ_PIN_DIRECTION, _) => {
                return Err(Stall::Refused("access to the pins"));
            }
            _ => return Err(Stall::Malformed),
        })
    }

    fn rate(&self, argument: u16) -> Option<SampleRate> {
        if argument < LOWEST_RATE_VALUE {
            return self.listed_rate(argument);
        }
        let mut rates =
            self.receiver.sample_rates.iter().chain(&self.receiver.unlisted_sample_rates).copied();
        rates.find(|&rate| rate_by_value(rate) == argument)
    }

    /// The tuner takes the low four bits of a step.
    fn set_gain(&self, key: Key, argument: u16) -> Result<Answer, Stall> {
        let value = match key.kind() {
            Kind::Step { most } => Value::Integer(most.min((argument & 15).into())),
            _ => Value::Switch(argument != 0),
        };
        Ok(Answer::bytes([0]).and(self.set(key, value)?))
    }

    fn set_bias(&mut self, is_on: bool) -> Result<Answer, Stall> {
        self.has_bias = is_on;
        self.set(Key::BiasTee, is_on).map(Answer::doing)
    }
}
