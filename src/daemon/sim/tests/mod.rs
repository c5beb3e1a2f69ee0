//! Requests are sent by number here, with no driver in between.

mod behaviour;
mod signals;

use super::*;
use crate::usb::Setup;

const ON: Setup = setup(1, 1, 0);
const OFF: Setup = setup(1, 0, 0);

const fn setup(request: u8, value: u16, index: u16) -> Setup {
    Setup { request, value, index }
}

fn device(spec: &str) -> Device {
    Device::new(spec.parse().unwrap(), 0).unwrap()
}

/// An R2 at 100 MHz, 2.5 MS/s and the default gain, streaming.
fn r2(options: &str) -> Device {
    let mut device = device(&format!("r2,{options}"));
    start_r2(&mut device);
    device
}

fn start_r2(device: &mut Device) {
    for setup in [setup(12, 0, 1), setup(14, 0, 9), setup(16, 0, 10)] {
        device.control_in(setup, &mut [0]).unwrap();
    }
    device.control_out(ON, &[]).unwrap();
}

fn take(device: &mut Device, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    device.transfer(&mut bytes).unwrap();
    bytes
}
