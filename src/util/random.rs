//! Seeded random numbers (ChaCha8) and a seeded hash, both the same on every platform.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

pub(crate) struct Random(ChaCha8Rng);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    /// One of many independent streams with the same seed. Stream 0 is the one that [`new`](Self::new) gives.
    pub fn stream(seed: u64, number: u64) -> Self {
        let mut random = Self::new(seed);
        random.0.set_stream(number);
        random
    }

    pub fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    pub fn normals(&mut self, count: usize, standard_deviation: f64) -> Vec<f64> {
        (0..count).map(|_| standard_deviation * self.normal()).collect()
    }

    /// Uniform on `[0, 1)`.
    pub fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    /// Uniform on `0..bound`.
    pub fn below(&mut self, bound: usize) -> usize {
        self.0.random_range(0..bound as u64) as usize
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        rand::seq::SliceRandom::shuffle(items, &mut self.0);
    }
}

/// A seeded multiply-xorshift hash of `text`. Time series are sampled by the hash of their ids, so that the sample does
/// not depend on the order of the series in a file.
pub(crate) fn fingerprint(text: &str, seed: u64) -> u64 {
    let mix = |state: u64, byte: u8| {
        // The multiplier is 2⁶⁴ divided by the golden ratio, a usual choice for multiplicative hashing.
        let product = (state ^ u64::from(byte)).wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        product ^ (product >> 29)
    };
    // Two padding bytes add two rounds, so that the last bytes of the text are mixed as thoroughly as the earlier ones.
    text.bytes().chain([0xFF, 0xFF]).fold(seed, mix)
}
