//! Sizes estimated from samples, for `MEMORY USAGE`.

/// How many of `len` items to look at. Zero asks for all.
pub fn sample_count(samples: usize, len: usize) -> usize {
    if samples == 0 { len } else { samples.min(len) }
}

/// The sum of `len` sizes, from the first `samples` of them.
pub fn sum(sizes: impl Iterator<Item = usize>, len: usize, samples: usize) -> usize {
    let count = sample_count(samples, len);
    (sizes.take(count).sum::<usize>() as u128 * len as u128 / count.max(1) as u128) as usize
}
