//! What tokio lacks: a safe way to watch a descriptor, and blocking work that fails rather than panics.

mod offload;
mod watched;

pub use offload::offload;
pub use watched::Watched;
