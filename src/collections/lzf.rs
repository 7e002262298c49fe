//! LZF, the compression of strings in RDB files, and of the inner nodes of lists.
//!
//! A control byte below 32 is followed by that many literal bytes, plus one. Any other repeats
//! earlier output: three bits of length (all set if a further byte adds to it), 13 of distance.

const MAX_LITERALS: usize = 32;
const MAX_DISTANCE: usize = 1 << 13;
const MIN_MATCH: usize = 3;
const MAX_MATCH: usize = 2 + 7 + 255;
const TABLE_BITS: u32 = 13;
/// The longest match takes three bytes, so nothing expands by more than this.
pub const MAX_EXPANSION: usize = MAX_MATCH / 3;

/// Keeps its table between strings and never clears it: a stale position just fails to match.
#[derive(Default)]
pub struct Compressor {
    positions: Vec<u32>,
}

impl Compressor {
    /// Replaces the contents of `out`, and says whether they came to at most `limit` bytes.
    pub fn compress(&mut self, input: &[u8], limit: usize, out: &mut Vec<u8>) -> bool {
        self.positions.resize(1 << TABLE_BITS, 0);
        out.clear();
        let mut at = 0;
        let mut literals_from = 0;
        while let Some(&word) = input.get(at..).and_then(<[u8]>::first_chunk) {
            let hash =
                (u32::from_le_bytes(word) << 8).wrapping_mul(0x9e37_79b1) >> (32 - TABLE_BITS);
            let earlier = std::mem::replace(&mut self.positions[hash as usize], at as u32) as usize;
            let distance = at.wrapping_sub(earlier);
            if !(1..=MAX_DISTANCE).contains(&distance)
                || input[earlier..][..MIN_MATCH] != word[..MIN_MATCH]
            {
                // Data that has not matched for a while is probably compressed already.
                at += 1 + ((at - literals_from) >> 6);
                continue;
            }
            let pairs = input[earlier..].iter().zip(&input[at..]).take(MAX_MATCH);
            let len = pairs.take_while(|(old, new)| old == new).count();
            push_literals(&input[literals_from..at], out);
            push_match(len, distance, out);
            at += len;
            literals_from = at;
        }
        let rest = &input[literals_from..];
        let fits = out.len() + rest.len() + rest.len().div_ceil(MAX_LITERALS) <= limit;
        if fits {
            push_literals(rest, out);
        }
        fits
    }
}

fn push_literals(bytes: &[u8], out: &mut Vec<u8>) {
    for run in bytes.chunks(MAX_LITERALS) {
        out.push(run.len() as u8 - 1);
        out.extend_from_slice(run);
    }
}

fn push_match(len: usize, distance: usize, out: &mut Vec<u8>) {
    let [high, low] = (distance as u16 - 1).to_be_bytes();
    match len - 2 {
        short @ ..7 => out.extend([(short as u8) << 5 | high, low]),
        long => out.extend([7 << 5 | high, (long - 7) as u8, low]),
    }
}

/// Replaces the contents of `out`. It gives `None` unless `input` expands to exactly `len` bytes.
pub fn decompress(mut input: &[u8], len: usize, out: &mut Vec<u8>) -> Option<()> {
    out.clear();
    while let Some(&control) = input.split_off_first() {
        let control = usize::from(control);
        if control < MAX_LITERALS {
            out.extend_from_slice(input.split_off(..=control)?);
        } else {
            let mut next = || input.split_off_first().map(|&byte| usize::from(byte));
            let mut count = control >> 5;
            if count == 7 {
                count += next()?;
            }
            count += 2;
            let distance = ((control & 0x1f) << 8 | next()?) + 1;
            let start = out.len().checked_sub(distance)?;
            // A match may overlap its own output, which then repeats.
            let end = out.len() + count;
            while out.len() < end {
                out.extend_from_within(start..out.len().min(start + end - out.len()));
            }
        }
        if out.len() > len {
            return None;
        }
    }
    (out.len() == len).then_some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_an_independent_implementation() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut compressor = Compressor::default();
        let mut packed = Vec::new();
        let mut unpacked = Vec::new();
        for _ in 0..300 {
            let len = 4 + (random.usize(..40_000) >> random.u32(..12));
            let alphabet = random.u8(..9);
            let input: Vec<u8> = (0..len)
                .map(|_| random.u8(..=u8::MAX.unbounded_shr(alphabet.into())))
                .collect();
            assert!(compressor.compress(&input, usize::MAX, &mut packed));
            assert_eq!(lzf::decompress(&packed, len).unwrap(), input);
            for packed in [Ok(packed.clone()), lzf::compress(&input)]
                .into_iter()
                .flatten()
            {
                assert_eq!(
                    decompress(&packed, len, &mut unpacked).map(|()| &unpacked),
                    Some(&input)
                );
                assert_eq!(decompress(&packed, len - 1, &mut unpacked), None);
                assert_eq!(
                    decompress(&packed[..packed.len() - 1], len, &mut unpacked),
                    None
                );
            }
        }
    }
}
