//! The R2's and Mini's two gain presets, which exist only on the host.

use super::Key;

/// The settings that choose a preset.
pub const PRESETS: [Key; 2] = [Key::LinearityGain, Key::SensitivityGain];
/// The stages that a preset sets.
pub const STAGES: [Key; 3] = [Key::LnaGain, Key::MixerGain, Key::VgaGain];
/// The automatic controls that choosing a preset switches off.
pub const AGCS: [Key; 2] = [Key::LnaAgc, Key::MixerAgc];
/// The preset in force until somebody chooses a gain.
pub const DEFAULT: (Key, i64) = (Key::LinearityGain, 12);

impl Key {
    /// What a preset reads while it is not in force. Written, it leaves the gain as it is.
    pub const UNUSED_PRESET: i64 = -1;

    /// The highest step of either preset.
    pub const HIGHEST_PRESET: i64 = STEPS as i64 - 1;

    pub fn is_preset(self) -> bool {
        PRESETS.contains(&self)
    }
}

const STEPS: usize = 22;
const LINEARITY: [[u8; STEPS]; 3] = [
    [0, 0, 0, 0, 0, 0, 0, 1, 3, 5, 6, 8, 9, 8, 9, 9, 10, 12, 13, 14, 14, 14],
    [0, 0, 1, 1, 1, 1, 2, 2, 0, 0, 1, 0, 0, 5, 6, 6, 7, 8, 9, 11, 12, 12],
    [4, 5, 6, 7, 8, 9, 10, 10, 10, 10, 10, 10, 10, 10, 10, 11, 11, 11, 11, 11, 12, 13],
];
const SENSITIVITY: [[u8; STEPS]; 3] = [
    [0, 1, 2, 3, 5, 6, 7, 8, 9, 9, 12, 12, 13, 14, 14, 14, 14, 14, 14, 14, 14, 14],
    [0, 0, 0, 0, 1, 2, 2, 3, 4, 4, 4, 7, 8, 9, 9, 10, 10, 11, 12, 12, 12, 12],
    [4, 4, 4, 4, 4, 4, 4, 4, 4, 5, 5, 5, 5, 5, 6, 7, 8, 9, 10, 11, 12, 13],
];

/// The steps that a preset chooses, in the order of [`STAGES`].
pub fn stages((preset, index): (Key, i64)) -> [i64; 3] {
    let table = if preset == Key::SensitivityGain { SENSITIVITY } else { LINEARITY };
    table.map(|stage| stage[index.clamp(0, Key::HIGHEST_PRESET) as usize].into())
}
