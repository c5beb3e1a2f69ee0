//! The shared-memory ring: one writer, any number of readers. `docs/ring.md` gives the layout.
//!
//! The [`Writer`] never waits. When the ring is full it overwrites the oldest block, so a slow reader
//! harms only itself. Blocks are numbered, and two counters say which are there: `tail`, the oldest
//! that is intact, and `head`, the next to come. A reader copies a block and then looks at `tail`
//! to learn whether the copy is good.
//! A [`Reader`] reaches any block by its number, and a [`Cursor`] reads them in order.

mod layout;
mod mapping;
mod ordering;
mod reader;
pub mod wake;
mod writer;

#[cfg(test)]
mod tests;

pub use layout::{BlockInfo, RingError, Stamp};
pub use reader::{Cursor, Next, Reader, Start};
pub use writer::Writer;
