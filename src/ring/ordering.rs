//! The memory ordering between the writer and its readers, written once so that loom checks the
//! very code that runs.
//!
//! A reader's mapping is read-only, where Rust promises only `Relaxed` loads; hence the fences.

use std::sync::atomic::{self, AtomicU64, Ordering};

/// A shared word: the real one, or loom's.
pub trait Word {
    fn get(&self) -> u64;
    fn set(&self, value: u64, ordering: Ordering);
    fn fence(ordering: Ordering);
}

macro_rules! word {
    ($type:ty, $fence:path) => {
        impl Word for $type {
            fn get(&self) -> u64 {
                self.load(Ordering::Relaxed)
            }
            fn set(&self, value: u64, ordering: Ordering) {
                self.store(value, ordering);
            }
            fn fence(ordering: Ordering) {
                $fence(ordering);
            }
        }
    };
}

word!(AtomicU64, atomic::fence);

/// Gives up the blocks before `oldest`. Only then may their memory be written.
pub fn retire<W: Word>(tail: &W, oldest: u64) {
    tail.set(oldest, Ordering::Relaxed);
    W::fence(Ordering::Release); // RETIRE: pairs with the fence in `is_intact`.
}

/// Offers the blocks before `next`, which have been written.
pub fn publish<W: Word>(head: &W, next: u64) {
    head.set(next, Ordering::Release); // PUBLISH: pairs with the fence in `published`.
}

/// The number of the next block to come. Those before it may be read.
pub fn published<W: Word>(head: &W) -> u64 {
    let next = head.get();
    W::fence(Ordering::Acquire); // PUBLISH: pairs with the store in `publish`.
    next
}

/// Whether all that was read of block `number` so far is what was published.
pub fn is_intact<W: Word>(tail: &W, number: u64) -> bool {
    W::fence(Ordering::Acquire); // RETIRE: pairs with the fence in `retire`.
    tail.get() <= number
}

#[cfg(test)]
mod tests {
    use loom::sync::{Arc, atomic::AtomicU64};

    use super::*;

    word!(AtomicU64, loom::sync::atomic::fence);

    /// A ring with room for one block of two words, written twice while a reader copies the first.
    fn race(retire: fn(&AtomicU64, u64), publish: fn(&AtomicU64, u64)) {
        loom::model(move || {
            let ring = Arc::new([(); 4].map(|()| AtomicU64::new(0)));
            let writer = loom::thread::spawn({
                let ring = ring.clone();
                move || {
                    let [head, tail, data @ ..] = &*ring;
                    for number in 0..2 {
                        retire(tail, number);
                        data.iter().for_each(|word| word.set(100 + number, Ordering::Relaxed));
                        publish(head, number + 1);
                    }
                }
            });
            let [head, tail, data @ ..] = &*ring;
            if published(head) > 0 {
                let copy = data.each_ref().map(Word::get);
                assert!(!is_intact(tail, 0) || copy == [100; 2], "torn copy");
            }
            writer.join().unwrap();
        });
    }

    #[test]
    fn a_copy_found_intact_is_what_was_published() {
        race(retire, publish);
    }

    #[test]
    #[should_panic(expected = "torn copy")]
    fn the_model_notices_a_missing_retire_fence() {
        race(|tail, oldest| tail.set(oldest, Ordering::Relaxed), publish);
    }

    #[test]
    #[should_panic(expected = "torn copy")]
    fn the_model_notices_a_relaxed_publish() {
        race(retire, |head, next| head.set(next, Ordering::Relaxed));
    }
}
