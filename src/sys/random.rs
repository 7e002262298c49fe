//! All of the server's randomness. It comes from the kernel, unless a simulation has given the
//! thread a seed, after which every draw, id and hash table's order follows from that.

use std::cell::Cell;
use std::hash::BuildHasher;

pub use fastrand::{choice, i64, u64, usize};
use foldhash::SharedSeed;
use foldhash::fast::{FoldHasher, SeedableRandomState};

/// A map whose order is a matter of this module's chance. `std`'s own would differ in every run.
pub type HashMap<K, V> = std::collections::HashMap<K, V, HashState>;
pub type HashSet<T> = std::collections::HashSet<T, HashState>;

thread_local! {
    static IS_SEEDED: Cell<bool> = const { Cell::new(false) };
}

/// Makes everything that this thread draws from now on follow from `seed`.
#[cfg(test)]
pub fn seed(seed: u64) {
    fastrand::seed(seed);
    IS_SEEDED.set(true);
}

/// `count` bytes that nobody can guess, as lower-case hexadecimal.
pub fn hex(count: usize) -> String {
    let mut bytes = vec![0; count];
    if IS_SEEDED.get() {
        fastrand::fill(&mut bytes);
    } else {
        getrandom::fill(&mut bytes).expect("the kernel supplies random bytes");
    }
    crate::text::hex(&bytes)
}

/// The key of one hash table. Each has its own; else filling one in another's order would cluster.
#[derive(Clone)]
pub struct HashState(SeedableRandomState);

impl Default for HashState {
    fn default() -> Self {
        let shared = if IS_SEEDED.get() {
            SharedSeed::global_fixed()
        } else {
            SharedSeed::global_random()
        };
        Self(SeedableRandomState::with_seed(fastrand::u64(..), shared))
    }
}

impl BuildHasher for HashState {
    type Hasher = FoldHasher<'static>;

    #[inline]
    fn build_hasher(&self) -> Self::Hasher {
        self.0.build_hasher()
    }
}
