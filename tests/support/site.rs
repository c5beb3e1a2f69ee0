//! A trunked site, and a station of two R2s at 2.5 MS/s that hear it alike.

use std::process::Command;

use airspyd::{Serial, StreamRequest};

use super::{Reading, Run, Station, eventually, hz};

pub const MAIN: Serial = Serial::new(0xA1);
pub const SPARE: Serial = Serial::new(0xA2);
pub const BEACON: &str = "[beacon.control]\nfrequency = \"851.0125M\"\n";
pub const STANDBY: &str = "standby = true";
/// The control channel; a call, 1 kHz above 851.3 MHz; and something for a scanner.
const AIR: &str = "tone=851.0125M@-40,tone=851.301M,tone=860.501M";

/// `main` at home on 851.5 MHz and `spare`, each with some more lines in its section, and the beacon.
pub fn file(main: &str, spare: &str) -> String {
    format!(
        "{BEACON}[device.main]\nserial = \"A1\"\nfrequency = \"851.5M\"\nsample-rate = \"2.5M\"\n{main}\n\
         [device.spare]\nserial = \"A2\"\nsample-rate = \"2.5M\"\n{spare}\n"
    )
}

impl Station {
    /// Everything but the start, for a configuration file such as [`file`] gives.
    pub fn prepare_site(file: &str) -> Self {
        let mut station = Self::prepare(&[&format!("r2,serial=A1,{AIR}"), &format!("r2,serial=A2,{AIR}")]);
        station.launch.arg("--same-air");
        station.configured(file)
    }

    pub fn site(main: &str, spare: &str) -> Self {
        Self::prepare_site(&file(main, spare)).started()
    }

    /// A placed channel on the call, once it hears that.
    #[track_caller]
    pub fn call(&self) -> Reading {
        let mut reading = self.read(call_request());
        reading.hears_call();
        reading
    }

    /// A reader of the call that takes its samples by itself.
    pub fn decoder(&self, name: &str) -> Command {
        let mut command = self.ctl("rx --channel 851.3M --bandwidth 12.5k -o /dev/null --name");
        command.arg(name).stderr(std::process::Stdio::null());
        command
    }

    /// Waits until there are so many streams on this receiver.
    #[track_caller]
    pub fn await_streams_on(&self, serial: Serial, count: usize) {
        let client = self.client();
        let on_it = || client.streams().unwrap().iter().filter(|stream| stream.device == serial).count();
        eventually(&format!("{serial} has {count} streams"), || on_it() == count);
    }

    /// Runs several commands of `airspyctl`, separated by commas.
    #[track_caller]
    pub fn stage(&self, commands: &str) {
        for command in commands.split(", ") {
            self.ctl(command).ok();
        }
    }
}

pub fn call_request() -> StreamRequest {
    StreamRequest::new().channel(hz("851.3M")).bandwidth(hz("12.5k"))
}

impl Reading {
    /// Checks that the call comes next, and returns the receiver that serves it.
    #[track_caller]
    pub fn hears_call(&mut self) -> Serial {
        self.tone(0.05).is_at(1000.0, 0.5).has_level(-26.0, 0.2);
        self.stream.tuner().info().unwrap().device
    }
}
