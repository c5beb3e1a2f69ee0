//! The manual: its links lead somewhere, and its guides do what they say.
#![cfg(feature = "service")]

#[path = "../support/mod.rs"]
mod support;

mod guides;
mod links;

use std::path::{Path, PathBuf};

fn in_repository(path: impl AsRef<Path>) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}
