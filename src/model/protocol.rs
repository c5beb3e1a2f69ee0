//! The receivers' USB protocols, by family: the numbers of their vendor requests, and the constants in those.
//! The drivers speak one side and the stand-ins the other. The simulator has its own, so that it can disagree.

/// The bulk endpoint on which every family sends its samples.
pub const SAMPLE_ENDPOINT: u8 = 0x81;
/// The one request that every family has. Its value switches the stream on or off.
pub const RECEIVER_MODE: u8 = 1;

/// The R2 and the Mini. Most of their setters are reads, with the argument in `wIndex`.
pub mod r2_mini {
    pub const RESET: u8 = 0;
    pub const WRITE_CLOCK_REGISTER: u8 = 2;
    pub const READ_CLOCK_REGISTER: u8 = 3;
    pub const WRITE_TUNER_REGISTER: u8 = 4;
    pub const READ_TUNER_REGISTER: u8 = 5;
    pub const ERASE_FLASH: u8 = 6;
    pub const WRITE_FLASH: u8 = 7;
    pub const READ_FLASH: u8 = 8;
    pub const BOARD_ID: u8 = 9;
    pub const VERSION: u8 = 10;
    pub const IDENTITY: u8 = 11;
    pub const SET_RATE: u8 = 12;
    pub const SET_FREQUENCY: u8 = 13;
    pub const SET_LNA_GAIN: u8 = 14;
    pub const SET_MIXER_GAIN: u8 = 15;
    pub const SET_VGA_GAIN: u8 = 16;
    pub const SET_LNA_AGC: u8 = 17;
    pub const SET_MIXER_AGC: u8 = 18;
    pub const SET_BIAS_TEE: u8 = 20;
    pub const WRITE_PIN: u8 = 21;
    pub const READ_PIN: u8 = 22;
    pub const WRITE_PIN_DIRECTION: u8 = 23;
    pub const READ_PIN_DIRECTION: u8 = 24;
    pub const RATES: u8 = 25;
    pub const SET_PACKING: u8 = 26;
    pub const ERASE_FLASH_SECTOR: u8 = 27;

    /// Port 1, pin 13. No other pin may be written: one of them powers the tuner.
    pub const BIAS_TEE_PIN: u16 = 0x2D;
    /// The part ID of the microcontroller. The daemon does not read it.
    pub const PART_ID: [u32; 2] = [0x6906_002B, 0x30];

    /// How [`SET_RATE`] selects an IQ rate by value: the ADC's rate in kHz.
    pub fn rate_by_value(rate: crate::SampleRate) -> u16 {
        (crate::AdcRate::of(rate).get() / 1000) as u16
    }

    /// The four words of the serial number in the answer to [`IDENTITY`].
    pub fn serial_words(serial: crate::Serial) -> [u32; 4] {
        [0, 0, (serial.get() >> 32) as u32, serial.get() as u32]
    }
}

/// The HF+ family.
pub mod hf_plus {
    pub const SET_LO: u8 = 2;
    pub const RATES: u8 = 3;
    pub const SET_RATE: u8 = 4;
    pub const READ_CONFIGURATION: u8 = 5;
    pub const WRITE_CONFIGURATION: u8 = 6;
    pub const IDENTITY: u8 = 7;
    pub const SET_OUTPUT_PIN: u8 = 8;
    pub const VERSION: u8 = 9;
    pub const SET_AGC: u8 = 10;
    pub const SET_THRESHOLD: u8 = 11;
    pub const SET_ATTENUATOR: u8 = 12;
    pub const SET_PREAMP: u8 = 13;
    pub const ARCHITECTURES: u8 = 14;
    pub const FILTER_GAIN: u8 = 15;
    pub const LO_DELTA: u8 = 16;
    pub const SET_TRIM: u8 = 17;
    pub const SET_OPTIONS: u8 = 18;
    pub const ATTENUATIONS: u8 = 19;
    pub const BIAS_TEES: u8 = 20;
    pub const BIAS_TEE_NAME: u8 = 21;
    pub const SET_BIAS_TEE: u8 = 22;
    pub const ENTER_BOOTLOADER: u8 = 102;

    /// The size of the page of flash that holds the calibration.
    pub const CONFIGURATION_BYTES: usize = 256;
    /// The models whose numbers in the answer to [`IDENTITY`] are 1, 2 and 3. Any other has 0.
    pub const MODELS: [&str; 3] = ["Airspy HF+ Dual Port", "Airspy HF+ Discovery", "Airspy HF+ Ranger"];

    pub fn model_number(model: &str) -> u32 {
        MODELS.iter().position(|&name| name == model).map_or(0, |index| index as u32 + 1)
    }

    /// The four words of the serial number in the answer to [`IDENTITY`].
    pub fn serial_words(serial: crate::Serial) -> [u32; 4] {
        [(serial.get() >> 32) as u32, serial.get() as u32, 0, 0]
    }

    /// In every firmware whose architectures are known, the rates below 768 kS/s are the low-IF ones.
    pub fn is_usually_low_if(rate: crate::SampleRate) -> bool {
        rate.get() < 768_000
    }
}
