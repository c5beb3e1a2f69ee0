//! Signal processing: no I/O, and no allocation once a block is built.
//!
//! Each block owns its history and gives the same output however its input is cut.

mod isa;

#[doc(hidden)]
pub use isa::InstructionSet;
