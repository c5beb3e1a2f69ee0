//! A [`Pointer`] is what C has for a context, a device or a handle: the system's pointer, or a number of ours.

/// Ours are odd, which no pointer to one of libusb's structures is. So telling them apart takes no lock, and a
/// stale one of ours is only an error. Neither kind is ever followed here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct Pointer(usize);

/// Some runtimes take an address in the first pages for a corrupt pointer.
const FIRST: usize = 0x1_0001;

impl Pointer {
    pub const NULL: Self = Self(0);

    pub fn ours(number: usize) -> Self {
        Self(FIRST + 2 * number)
    }

    pub fn is_ours(self) -> bool {
        self.0 % 2 == 1
    }

    /// What [`ours`](Self::ours) was given.
    pub fn number(self) -> usize {
        self.0.wrapping_sub(FIRST) / 2
    }

    pub fn raw<T>(self) -> *mut T {
        std::ptr::with_exposed_provenance_mut(self.0)
    }
}
