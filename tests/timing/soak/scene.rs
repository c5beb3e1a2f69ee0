//! The receivers of the soak, and what is on the air.
//!
//! There are three slots, each with a tone of its own level and offset. A receiver's two centres are
//! a whole number of slots apart, so samples from the wrong one put a neighbour's tone into a channel.

use airspyd::Serial;

pub struct Slot {
    pub centre: u64,
    pub tone: u64,
    pub dbfs: f64,
}

pub const SLOTS: [Slot; 3] = [
    Slot { centre: 99_970_000, tone: 99_971_000, dbfs: -20.0 },
    Slot { centre: 100_000_000, tone: 100_003_000, dbfs: -23.0 },
    Slot { centre: 100_030_000, tone: 100_028_000, dbfs: -26.0 },
];

pub struct Receiver {
    model: &'static str,
    pub serial: Serial,
    pub centres: [&'static str; 2],
    pub rates: [&'static str; 2],
    /// What its conversion adds to a tone's level.
    pub gain_db: f64,
}

pub const RECEIVERS: [Receiver; 3] = [
    Receiver {
        model: "r2",
        serial: Serial::new(0xA1),
        centres: ["100.2M", "100.23M"],
        rates: ["2.5M", "2.5M"],
        gain_db: -6.0,
    },
    Receiver {
        model: "mini",
        serial: Serial::new(0xA2),
        centres: ["99.5M", "99.56M"],
        rates: ["3M", "4.096M"],
        gain_db: -6.0,
    },
    Receiver {
        model: "hf",
        serial: Serial::new(0xB2),
        centres: ["99.985M", "100.015M"],
        rates: ["192k", "768k"],
        gain_db: 0.0,
    },
];

impl Receiver {
    pub fn spec(&self) -> String {
        let tones: String = SLOTS.iter().map(|slot| format!(",tone={}@{}", slot.tone, slot.dbfs)).collect();
        format!("{},serial={},noise=off,quirk=overrun{tones}", self.model, self.serial)
    }
}

pub fn configuration(filter: &str) -> String {
    let section = |Receiver { serial, centres: [centre, _], rates: [rate, _], .. }: &Receiver| {
        format!("[device.r{serial}]\nserial = '{serial}'\nfrequency = '{centre}'\nsample-rate = '{rate}'\n")
    };
    RECEIVERS.iter().rev().map(section).collect::<String>() + &format!("filter = '{filter}'")
}
