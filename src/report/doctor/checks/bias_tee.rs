//! A bias tee that is on, which its owner may not know of.

use crate::settings::has_bias_tee_on;
use airspyd_model::{Key, Layer};

use crate::{
    doctor::{facts::Facts, finding::Finding},
    terminal,
};

pub fn check(facts: &Facts) -> Vec<Finding> {
    let powered = facts.served().iter().map(|(device, _)| device).filter(|device| has_bias_tee_on(device));
    let findings = powered.map(|device| {
        let message =
            format!("{} has its bias tee on, which puts power on the antenna port", terminal::name(device));
        let finding = match device.source(Key::BiasTee) {
            Some(Layer::LeftBehind) => Finding::warning(
                "bias-tee",
                format!("{message}; a program left it so"),
                format!("unless an amplifier needs it, run `airspyctl set {} bias-tee=off`", device.serial),
            ),
            Some(Layer::HeldByProgram) => {
                Finding::ok("bias-tee", format!("{message}, for {}", device.locked_by_name))
            }
            _ => Finding::ok("bias-tee", message),
        };
        finding.about(device.serial)
    });
    findings.collect()
}
