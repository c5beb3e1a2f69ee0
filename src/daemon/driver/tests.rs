//! The drivers against a device that answers anything.

use airspyd_model::Choices;
use proptest::{prelude::*, test_runner::RngSeed};

use super::*;
use crate::usb::{BulkQueue, Setup, UsbError};

/// Answers with short, random or half-plausible replies, and fails on a forbidden request.
struct RandomDevice {
    random: fastrand::Rng,
    family: Family,
}

impl RandomDevice {
    fn check(&mut self, setup: Setup) -> Result<(), UsbError> {
        let forbidden = match self.family {
            Family::R2Mini => {
                matches!(setup.request, 0 | 2 | 4 | 6..=8 | 23 | 27)
                    || (setup.request == 21 && setup.index != 0x2D)
            }
            Family::HfPlus => matches!(setup.request, 6 | 8 | 100..),
            _ => panic!("list the dangerous requests of the {}", self.family),
        };
        assert!(!forbidden, "{setup:?}");
        if self.random.u8(..12) == 0 { Err(UsbError::Stall) } else { Ok(()) }
    }
}

impl Transport for RandomDevice {
    fn claim(&mut self, _: u8) -> Result<(), UsbError> {
        Ok(())
    }

    fn control_in(&mut self, setup: Setup, reply: &mut [u8]) -> Result<usize, UsbError> {
        self.check(setup)?;
        self.random.fill(reply);
        if self.random.u8(..6) > 0 {
            let word: u32 = if setup.index == 0 {
                2
            } else if setup.request == 19 {
                0
            } else {
                768_000
            };
            reply.as_chunks_mut().0.fill(word.to_le_bytes());
        }
        Ok(if self.random.u8(..12) == 0 { self.random.usize(..=reply.len()) } else { reply.len() })
    }

    fn control_out(&mut self, setup: Setup, _: &[u8]) -> Result<(), UsbError> {
        self.check(setup)
    }

    fn clear_halt(&mut self) -> Result<(), UsbError> {
        Ok(())
    }

    fn reset_port(&mut self) -> Result<(), UsbError> {
        Ok(())
    }

    fn bulk_queue(&mut self, _: usize) -> Result<Box<dyn BulkQueue>, UsbError> {
        Err(UsbError::Io)
    }
}

fn start(family: Family, seed: u64) -> Result<(), DriverError> {
    let plug = Plug::at(family, 1);
    let mut driver = open(&plug, Box::new(RandomDevice { random: fastrand::Rng::with_seed(seed), family }))?;
    assert!(!driver.capabilities().firmware.contains(char::is_control));
    let (settings, _) = Settings::resolve(&Choices::of("bias-tee=on"), Some(driver.capabilities()));
    let mut wire = driver.prepare(&settings)?;
    wire.decoder.retune(driver.adjust(&settings, None)?);
    driver.start(&settings)?;
    let mut samples = vec![Complex32::ZERO; wire.quantum_samples];
    assert_eq!(wire.decoder.decode(&vec![7; wire.quantum_bytes], &mut samples), samples.len());
    assert!(samples.iter().all(|sample| sample.is_finite()));
    Ok(())
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 8, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn garbage_replies_end_in_an_error_or_a_sound_stream_and_never_in_a_dangerous_request(base: u32) {
        for family in Family::ALL {
            let started = (0..300).filter(|&run| start(family, u64::from(base) + run).is_ok()).count();
            prop_assert!((1..300).contains(&started), "{started} of 300 started");
        }
    }
}
