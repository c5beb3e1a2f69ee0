//! The R2 and the Mini: a tuner with an inverted IF, and one real 12-bit ADC at twice the IQ rate.

use airspyd_model::{Family, ParseError, Serial};

use super::{
    air::Passband,
    block::{BLOCK, Plane, amplitude},
    firmware::{Controls, DataStage, Firmware, Identity, Refusal, Wire, digitise, listing, words},
    options,
    quirk::Quirk,
};
use crate::usb::Setup;

const BIAS_TEE_PIN: u16 = 0x2D;
/// Where the tuner's PLL locks, in hertz.
const LOWEST_LO: f64 = 27.66e6;
const HIGHEST_LO: f64 = 1950e6;
const FLASH_BYTES: usize = 1 << 20;

/// Which receiver of the family to simulate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Options {
    board: &'static str,
    listed_rates: [u32; 2],
    unlisted_rates: &'static [u32],
    /// The firmware's release candidate. The rate list came in 4, packing in 6, rates by value in 7.
    release: u8,
    /// Built by its owner, without a release in its version string or the unlisted rate 6 MS/s.
    is_home_built: bool,
    /// A HydraSDR RFOne with its first firmware, which has an R2's USB id.
    is_hydrasdr: bool,
    /// The ADC's code with no signal.
    adc_rest: u16,
}

impl Options {
    pub const R2: Self = Self {
        board: "NOS",
        listed_rates: [10_000_000, 2_500_000],
        unlisted_rates: &[12_000_000, 6_000_000, 4_096_000],
        release: 10,
        is_home_built: false,
        is_hydrasdr: false,
        // As in the one public capture of an R2's codes that we know of.
        adc_rest: 2036,
    };
    pub const MINI: Self = Self {
        board: "MINI",
        listed_rates: [6_000_000, 3_000_000],
        unlisted_rates: &[10_000_000, 4_096_000],
        ..Self::R2
    };

    pub fn set(&mut self, key: &str, value: &str) -> Result<(), ParseError> {
        match key {
            "firmware" => self.set_firmware(value)?,
            "adc-rest" => {
                self.adc_rest = options::number(value, "an ADC's code", 1024.0..=3072.0)?.round() as u16
            }
            _ => return Err(options::unknown_key(key, &["firmware", "adc-rest"])),
        }
        Ok(())
    }

    fn set_firmware(&mut self, value: &str) -> Result<(), ParseError> {
        let new = Self { release: 10, is_home_built: false, is_hydrasdr: false, ..*self };
        let releases = [
            ("new", new),
            ("rc5", Self { release: 5, ..new }),
            ("old", Self { release: 3, ..new }),
            ("home-built", Self { is_home_built: true, ..new }),
            ("hydrasdr", Self { is_hydrasdr: true, ..new }),
        ];
        // The Mini came after the rate list, and the other firmware is simulated for the R2 alone.
        let known = if self.board == Self::MINI.board { &releases[..2] } else { &releases };
        *self = options::firmware(value, known)?;
        Ok(())
    }
}

pub(super) struct R2Mini {
    options: Options,
    serial: Serial,
    controls: Controls,
    has_stale_if: bool,
    /// The tuner's IF in hertz, which follows the rate only at mode on.
    tuner_if: u32,
}

impl R2Mini {
    pub fn new(options: Options, serial: Serial, quirks: &[Quirk]) -> Self {
        let controls =
            Controls { frequency: 100_000_000, sample_rate: options.listed_rates[0], ..Controls::default() };
        let has_stale_if = quirks.contains(&Quirk::StaleIf);
        Self { options, serial, controls, has_stale_if, tuner_if: controls.sample_rate / 2 }
    }

    fn set_frequency(&mut self, hertz: u32) {
        if !self.has_stale_if || f64::from(hertz) + f64::from(self.tuner_if) >= LOWEST_LO {
            self.controls.frequency = hertz.into();
        }
    }

    fn rate(&self, index: u16) -> Option<u32> {
        let Options { listed_rates, unlisted_rates, release, is_home_built, .. } = self.options;
        if index < 64 || release < 7 {
            return listed_rates.get(usize::from(index)).copied();
        }
        let adc_rate = u32::from(index) * 1000;
        let unlisted_rates = unlisted_rates.iter().filter(|&&rate| !(is_home_built && rate == 6_000_000));
        listed_rates.iter().chain(unlisted_rates).copied().find(|rate| 2 * rate == adc_rate)
    }

    /// Decibels above linearity preset 12, which is LNA 9, mixer 0 and VGA 10. The steps are even
    /// shares of each stage's span, and a stage under AGC rests where that preset puts it.
    fn gain_db(&self) -> f64 {
        let Controls { lna_gain, mixer_gain, vga_gain, lna_agc, mixer_agc, .. } = self.controls;
        let lna = if lna_agc { 0.0 } else { f64::from(lna_gain) - 9.0 };
        let mixer = if mixer_agc { 0.0 } else { f64::from(mixer_gain.min(14)) };
        lna * 32.0 / 14.0 + mixer * 16.0 / 14.0 + (f64::from(vga_gain) - 10.0) * 3.0
    }
}

impl Firmware for R2Mini {
    fn identity(&self) -> Identity {
        let [maker, product, prefix] = match self.options.is_hydrasdr {
            true => ["www.hydrasdr.com", "HydraSDR RFOne", "HYDRASDR"],
            false => ["www.airspy.com", "AIRSPY", "AIRSPY"],
        };
        Identity {
            family: Family::R2Mini,
            usb_id: (0x1d50, 0x60a1),
            strings: [maker.into(), product.into(), format!("{prefix} SN:{}", self.serial)],
            endpoints: &[&[0x81, 0x02]],
        }
    }

    // Like the real firmware, this does not check a request's direction.
    fn request(
        &mut self,
        Setup { request, value, index }: Setup,
        stage: DataStage<'_>,
    ) -> Result<Vec<u8>, Refusal> {
        let Options { board, listed_rates, release, is_home_built, is_hydrasdr, .. } = self.options;
        let step = (index & 0x0F) as u8;
        match (request, stage) {
            (0 | 2 | 4 | 6 | 7 | 23 | 27, _) => return Err(Refusal::Forbidden),
            (3 | 5 | 9 | 19, _) => return Ok(vec![0]),
            (8, DataStage::In(length @ ..=256)) => {
                let end = (usize::from(value) << 16 | usize::from(index)).saturating_add(length);
                return if end > FLASH_BYTES { Err(Refusal::Forbidden) } else { Ok(vec![0xFF; length]) };
            }
            (10, _) => {
                let tag = if is_home_built { "4008185".to_owned() } else { format!("v1.0.0-rc{release}") };
                let mut text = match is_hydrasdr {
                    true => b"HydraSDR RFOne v1.0.0-rc2 simulated".to_vec(),
                    false => format!("AirSpy {board} {tag} simulated").into_bytes(),
                };
                text.resize((text.len() + 1).next_multiple_of(4), 0);
                return Ok(text);
            }
            (11, _) => {
                let serial = self.serial.get();
                return Ok(words([0x6906_002B, 0x30, 0, 0, (serial >> 32) as u32, serial as u32]));
            }
            (12, _) => self.controls.sample_rate = self.rate(index).ok_or(Refusal::Invalid)?,
            (13, DataStage::Out(&[a, b, c, d, 0, 0, 0, 0])) if is_hydrasdr => {
                self.set_frequency(u32::from_le_bytes([a, b, c, d]));
            }
            (13, DataStage::Out(&[a, b, c, d])) if !is_hydrasdr => {
                self.set_frequency(u32::from_le_bytes([a, b, c, d]))
            }
            (14, _) => self.controls.lna_gain = step,
            (15, _) => self.controls.mixer_gain = step,
            (16, _) => self.controls.vga_gain = step,
            (17, _) => self.controls.lna_agc = index != 0,
            (18, _) => self.controls.mixer_agc = index != 0,
            (20, _) => self.controls.bias_tee = index == 1,
            (21, _) if value <= 1 && index == BIAS_TEE_PIN => self.controls.bias_tee = value == 1,
            (21, _) if value <= 1 && index <= 255 => return Err(Refusal::Forbidden),
            (22 | 24, _) if index <= 255 => {
                return Ok(vec![u8::from(
                    index == BIAS_TEE_PIN && (request == 24 || self.controls.bias_tee),
                )]);
            }
            (25, _) if release >= 4 => return Ok(listing(index, listed_rates.into_iter())),
            (26, _) if release >= 6 && index <= 2 => self.controls.packing = index != 0,
            (25 | 26, _) if release < 6 => return Err(Refusal::Unsupported),
            _ => return Err(Refusal::Invalid),
        }
        Ok(vec![u8::from(matches!(request, 12 | 26))])
    }

    fn start(&mut self) {
        self.tuner_if = self.controls.sample_rate / 2;
    }

    fn controls(&self) -> Controls {
        self.controls
    }

    fn tuning(&self) -> Passband {
        let iq_rate = f64::from(self.controls.sample_rate);
        let oscillator = self.controls.frequency as f64 + iq_rate / 2.0;
        let locked = (LOWEST_LO..=HIGHEST_LO).contains(&oscillator);
        Passband {
            oscillator,
            // The whole passband lies below the oscillator, which is what inverts the real signal.
            passband: (-iq_rate, 0.0),
            rate: 2.0 * iq_rate,
            gain: if locked { amplitude(self.gain_db()) } else { 0.0 },
            quadrature: false,
        }
    }

    fn wire(&self) -> Wire {
        let Controls { packing, sample_rate, .. } = self.controls;
        if packing {
            Wire {
                bytes_per_second: 3 * sample_rate,
                stale_bytes: 3 * 6144,
                buffer_bytes: 4 * 6144,
                block_bytes: 6144,
            }
        } else {
            Wire {
                bytes_per_second: 4 * sample_rate,
                stale_bytes: 16384,
                buffer_bytes: 2 * 16384,
                block_bytes: 16384,
            }
        }
    }

    fn encode(&self, samples: &Plane, _: &Plane, wire: &mut Vec<u8>) {
        let mut codes = [0; BLOCK];
        let offset = f32::from(self.options.adc_rest) / 2048.0 - 1.0;
        for (code, sample) in codes.iter_mut().zip(samples) {
            *code = digitise(sample + offset, 2048.0).wrapping_add(2048);
        }
        // `array::map` is avoided here, as the profile that tests run in does not inline it.
        if self.controls.packing {
            let mut packed = [[0; 3]; BLOCK / 8];
            for (words, codes) in packed.iter_mut().zip(codes.as_chunks().0) {
                *words = pack(codes);
            }
            packed.as_flattened_mut().iter_mut().for_each(|word| *word = word.to_le());
            wire.extend_from_slice(bytemuck::cast_slice(&packed));
        } else {
            codes.iter_mut().for_each(|code| *code = code.to_le());
            wire.extend_from_slice(bytemuck::cast_slice(&codes));
        }
    }
}

/// Eight codes as 96 bits, the first code and the first word highest.
#[inline]
fn pack(codes: &[u16; 8]) -> [u32; 3] {
    let code = |n: usize| u32::from(codes[n]);
    [
        code(0) << 20 | code(1) << 8 | code(2) >> 4,
        code(2) << 28 | code(3) << 16 | code(4) << 4 | code(5) >> 8,
        code(5) << 24 | code(6) << 12 | code(7),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn codes_are_packed_as_the_firmware_packs_them() {
        let codes = [0xA01, 0xB12, 0xC23, 0xD34, 0xE45, 0xF56, 0x167, 0x278];
        assert_eq!(
            words(pack(&codes)),
            [0xC2, 0x12, 0x1B, 0xA0, 0x5F, 0xE4, 0x34, 0x3D, 0x78, 0x72, 0x16, 0x56]
        );
    }
}
