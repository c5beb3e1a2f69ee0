//! Whose value of a setting holds.
//!
//! [`Layers`] keeps each [`Layer`]'s choices apart, so that a weaker value comes back when a
//! stronger one ends. The gain keys make sense only together, so a layer has all of them or none.

use serde::{Deserialize, Serialize};

use super::{Change, Choices, Key};
use crate::Frequency;

/// Where a value comes from, the weakest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layer {
    Default,
    LeftBehind,
    File,
    Set,
    HeldByPool,
    HeldByProgram,
}

impl Layer {
    const ALL: [Self; 6] =
        [Self::Default, Self::LeftBehind, Self::File, Self::Set, Self::HeldByPool, Self::HeldByProgram];

    /// The name used on D-Bus and in JSON.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Default => "default",
            Self::LeftBehind => "left-behind",
            Self::File => "file",
            Self::Set => "set",
            Self::HeldByPool => "held-by-pool",
            Self::HeldByProgram => "held-by-program",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|source| source.name() == name)
    }
}

/// What becomes of a hold's values when it ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AfterHold {
    /// They stay, below the file's.
    LeaveBehind,
    Restore,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Layers {
    left_behind: Choices,
    file: Choices,
    set: Choices,
    held_by_pool: Choices,
    held_by_program: Choices,
    /// The program's values that are never left behind.
    held_to_restore: Choices,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    displaced: Vec<Displaced>,
}

/// A layer's frequency that a later `converter-offset` has put out of range. The choice itself is kept,
/// so that it comes back when it can be tuned again.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Displaced {
    pub chosen: Frequency,
    /// What is tuned meanwhile.
    pub nearest: Frequency,
}

impl Layers {
    /// From the file's choices, and run-time changes made on top of them.
    pub fn from_changes(file: Choices, changes: Choices) -> Self {
        let mut layers = Self { file, ..Self::default() };
        layers.set(&changes.into());
        layers
    }

    /// The weakest first.
    fn stack(&self) -> [(Layer, &Choices); 6] {
        [
            (Layer::LeftBehind, &self.left_behind),
            (Layer::File, &self.file),
            (Layer::Set, &self.set),
            (Layer::HeldByPool, &self.held_by_pool),
            (Layer::HeldByProgram, &self.held_by_program),
            (Layer::HeldByProgram, &self.held_to_restore),
        ]
    }

    /// The choices in force.
    pub fn effective(&self) -> Choices {
        self.with_displacement(self.as_chosen())
    }

    /// The strongest choices, with the frequency as it was given.
    pub fn as_chosen(&self) -> Choices {
        self.stack().into_iter().fold(Choices::default(), |below, (_, layer)| below.overlaid(layer))
    }

    /// What the receiver's owner chose: the file, and what was set.
    pub fn chosen_by_owner(&self) -> Choices {
        let chosen = self.file.overlaid(&self.set);
        let is_offset_in_force = chosen.converter_offset() == self.as_chosen().converter_offset();
        if is_offset_in_force { self.with_displacement(chosen) } else { chosen }
    }

    fn with_displacement(&self, choices: Choices) -> Choices {
        match self.displaced.iter().find(|displaced| Some(displaced.chosen) == choices.frequency()) {
            Some(displaced) => choices.overlaid(&Choices::tuning(displaced.nearest, None)),
            None => choices,
        }
    }

    pub fn source(&self, key: Key) -> Layer {
        let strongest = self.stack().into_iter().rev().find(|(_, layer)| layer.decides(key));
        strongest.map_or(Layer::Default, |(source, _)| source)
    }

    /// Sets values, which replace held ones too.
    pub fn set(&mut self, change: &Change) {
        for &key in &change.defaults {
            self.set.remove(key);
            self.left_behind.remove(key);
        }
        let values = self.effective().completed(&change.values);
        for hold in [&mut self.held_by_pool, &mut self.held_by_program, &mut self.held_to_restore] {
            hold.remove_all(&values);
        }
        self.set = self.set.overlaid(&values);
    }

    /// Holds values for a program. `default` gives up its hold on that key.
    pub fn hold_for_program(&mut self, change: &Change, after: AfterHold) {
        for &key in &change.defaults {
            self.held_by_program.remove(key);
            self.held_to_restore.remove(key);
        }
        let values = self.effective().completed(&change.values);
        match after {
            AfterHold::Restore => self.held_to_restore = self.held_to_restore.overlaid(&values),
            AfterHold::LeaveBehind => {
                self.held_by_pool.remove_all(&values);
                self.held_to_restore.remove_all(&values);
                self.held_by_program = self.held_by_program.overlaid(&values);
            }
        }
    }

    /// Holds values for the pool's channels, in place of any that it held before.
    pub fn hold_for_pool(&mut self, values: Choices) {
        self.held_by_pool = values;
    }

    pub fn held_by_pool(&self) -> &Choices {
        &self.held_by_pool
    }

    pub fn held_by_program(&self) -> Choices {
        self.held_by_program.overlaid(&self.held_to_restore)
    }

    pub fn is_held_by_program(&self) -> bool {
        !(self.held_by_program.is_empty() && self.held_to_restore.is_empty())
    }

    pub fn end_program_hold(&mut self, after: AfterHold) {
        self.held_to_restore = Choices::default();
        let held = std::mem::take(&mut self.held_by_program);
        self.end_hold(&held, after);
    }

    pub fn end_pool_hold(&mut self, after: AfterHold) {
        let held = std::mem::take(&mut self.held_by_pool);
        self.end_hold(&held, after);
    }

    fn end_hold(&mut self, held: &Choices, after: AfterHold) {
        if after == AfterHold::LeaveBehind {
            self.left_behind = self.left_behind.overlaid(held);
        }
    }

    /// Goes on from `earlier`, and displaces each frequency that a change of the offset has put out of range.
    /// `nearest` gives what to tune in place of a frequency, unless that can be tuned itself.
    pub fn displace(&mut self, earlier: &Self, nearest: impl Fn(Frequency) -> Option<Frequency>) {
        let is_offset_new = earlier.as_chosen().converter_offset() != self.as_chosen().converter_offset();
        let predates_offset = |frequency: Frequency| {
            earlier.displaced.iter().any(|displaced| displaced.chosen == frequency)
                || (is_offset_new && earlier.frequencies(true).any(|other| other == frequency))
        };
        // A file that contradicts itself is left to be reported.
        let is_offset_the_files = matches!(self.source(Key::ConverterOffset), Layer::File | Layer::Default);
        let displace = |chosen| Some(Displaced { chosen, nearest: nearest(chosen)? });
        let frequencies = self.frequencies(!is_offset_the_files);
        self.displaced = frequencies.filter(|&chosen| predates_offset(chosen)).filter_map(displace).collect();
    }

    /// Takes every frequency as it was given.
    pub fn end_displacement(&mut self) {
        self.displaced.clear();
    }

    fn frequencies(&self, with_file: bool) -> impl Iterator<Item = Frequency> {
        let layers = self.stack().into_iter().filter(move |&(source, _)| with_file || source != Layer::File);
        layers.filter_map(|(_, layer)| layer.frequency())
    }

    /// Takes the file's choices. An edited key loses its set and left-behind values.
    pub fn read_file(&mut self, file: Choices) {
        for key in Key::ALL.iter().copied().filter(|&key| self.file.get(key) != file.get(key)) {
            self.set.remove(key);
            self.left_behind.remove(key);
            // The pool may not run above a rate that the owner chose.
            if key == Key::SampleRate && file.get(key).is_some() {
                self.held_by_pool.remove(key);
            }
        }
        self.file = file;
    }
}

#[cfg(test)]
mod tests {
    use super::{AfterHold::*, *};

    fn change(text: &str) -> Change {
        let pairs = text.split_whitespace().map(|pair| pair.split_once('=').unwrap());
        Change::parse(&Vec::from_iter(pairs.map(|(key, value)| (key.to_owned(), value.into()))), None)
            .unwrap()
    }

    fn with_file(text: &str) -> Layers {
        Layers::from_changes(Choices::of(text), Choices::default())
    }

    #[test]
    fn an_agc_that_a_preset_switched_off_stays_off() {
        let mut layers = with_file("lna-agc=on");
        layers.set(&change("linearity-gain=5"));
        layers.set(&change("vga-gain=2"));
        assert_eq!(layers.effective(), Choices::of("lna-gain=0 mixer-gain=1 vga-gain=2"));
    }

    #[test]
    fn switching_an_agc_keeps_the_gain_of_a_weaker_layer() {
        let mut layers = with_file("sensitivity-gain=9");
        layers.set(&change("mixer-agc=on"));
        assert_eq!(layers.effective(), Choices::of("sensitivity-gain=9 mixer-agc=on"));
        layers.set(&change("vga-gain=default"));
        assert_eq!(layers.effective(), Choices::of("sensitivity-gain=9"));
    }

    #[test]
    fn only_the_keys_edited_in_the_file_overrule_what_was_set() {
        let mut layers = with_file("frequency=100M linearity-gain=5");
        layers.set(&change("frequency=200M vga-gain=2"));
        assert_eq!(layers.effective(), Choices::of("frequency=200M lna-gain=0 mixer-gain=1 vga-gain=2"));
        layers.read_file(Choices::of("frequency=100M linearity-gain=6"));
        assert_eq!(layers.effective(), Choices::of("frequency=200M linearity-gain=6"));
    }

    #[test]
    fn what_was_set_comes_back_after_a_hold_and_the_rest_may_be_left_behind() {
        let mut layers = Layers::default();
        layers.set(&change("frequency=200M"));
        layers.hold_for_program(&change("frequency=300M ppm=2"), LeaveBehind);
        layers.hold_for_program(&change("ppm=3 bias-tee=on"), Restore);
        assert_eq!(layers.effective(), Choices::of("frequency=300M ppm=3 bias-tee=on"));
        layers.end_program_hold(LeaveBehind);
        assert_eq!(layers.effective(), Choices::of("frequency=200M ppm=2"));
        assert_eq!([Key::Frequency, Key::Ppm].map(|key| layers.source(key)), [Layer::Set, Layer::LeftBehind]);
        layers.set(&change("frequency=default ppm=DEFAULT"));
        assert_eq!(layers.effective(), Choices::default());
    }

    #[test]
    fn setting_a_key_replaces_its_held_value_and_no_other() {
        let mut layers = with_file("frequency=100M");
        layers.hold_for_pool(Choices::of("frequency=851M sample-rate=2.5M"));
        layers.hold_for_program(&change("linearity-gain=3 ppm=1"), LeaveBehind);
        layers.set(&change("frequency=852M sensitivity-gain=4"));
        assert_eq!(
            layers.effective(),
            Choices::of("frequency=852M sample-rate=2.5M sensitivity-gain=4 ppm=1")
        );
        assert_eq!(layers.chosen_by_owner(), Choices::of("frequency=852M sensitivity-gain=4"));
    }

    #[test]
    fn a_restored_hold_gives_the_pool_its_tuning_back() {
        let mut layers = Layers::default();
        layers.hold_for_pool(Choices::of("frequency=851M"));
        layers.hold_for_program(&change("frequency=30M"), Restore);
        layers.end_program_hold(LeaveBehind);
        assert_eq!(layers.source(Key::Frequency), Layer::HeldByPool);
    }
}
