//! HyperLogLog sketches, byte for byte as Redis stores them in strings.
//!
//! A header (magic, encoding, three spare bytes, cached count) is followed by 16,384 registers,
//! either dense or run-length coded. Any client can write such a string, so nothing in it is trusted.

mod dense;
mod estimate;
mod sparse;
#[cfg(test)]
mod tests;

pub use estimate::estimate;
pub use sparse::Run;

use crate::sys::random;

const INDEX_BITS: u32 = 14;
pub const REGISTERS: usize = 1 << INDEX_BITS;
const MAGIC: &[u8] = b"HYLL";
const ENCODING_AT: usize = 4;
const CACHE_AT: usize = 8;
const HEADER: usize = 16;
const DENSE: u8 = 0;
const SPARSE: u8 = 1;
/// In the header's last byte: the cached count is out of date.
const STALE: u8 = 0x80;

/// One byte for each register.
pub type Registers = [u8; REGISTERS];

#[derive(Debug, PartialEq, Eq)]
pub enum Fault {
    /// The header or the length is wrong.
    NotASketch,
    /// The runs do not add up to the registers.
    Corrupt,
}

/// A string with a sketch's header: `&[u8]` to read it, `&mut Vec<u8>` to change it.
pub struct Sketch<B>(B);

pub fn empty() -> Vec<u8> {
    let mut bytes = MAGIC.to_vec();
    bytes.resize(HEADER, 0);
    bytes[ENCODING_AT] = SPARSE;
    bytes[HEADER - 1] = STALE;
    Run {
        value: 0,
        len: REGISTERS,
    }
    .encode(|byte| bytes.push(byte));
    bytes
}

impl<B: AsRef<[u8]>> Sketch<B> {
    #[inline]
    pub fn new(bytes: B) -> Result<Self, Fault> {
        let is_sketch = bytes
            .as_ref()
            .split_at_checked(HEADER)
            .is_some_and(|(header, body)| {
                let encoding = header[ENCODING_AT];
                header.starts_with(MAGIC)
                    && (encoding == SPARSE || (encoding == DENSE && body.len() == dense::BYTES))
            });
        if is_sketch {
            Ok(Self(bytes))
        } else {
            Err(Fault::NotASketch)
        }
    }

    #[inline]
    pub fn is_dense(&self) -> bool {
        self.0.as_ref()[ENCODING_AT] == DENSE
    }

    pub fn cached_count(&self) -> Option<i64> {
        self.0.as_ref()[CACHE_AT..]
            .first_chunk()
            .map(|bytes| i64::from_le_bytes(*bytes))
            .filter(|&count| count >= 0)
    }

    /// The runs of a sparse sketch.
    pub fn runs(&self) -> Option<impl Iterator<Item = Run>> {
        (!self.is_dense()).then(|| sparse::runs(self.body()))
    }

    /// After this has passed, nothing else can fail.
    pub fn check(&self) -> Result<(), Fault> {
        if self.is_dense() {
            Ok(())
        } else {
            sparse::check(self.body())
        }
    }

    /// Raises each of `registers` to this sketch's.
    pub fn merge_into(&self, registers: &mut Registers) -> Result<(), Fault> {
        self.check()?;
        if self.is_dense() {
            dense::merge_into(self.body(), registers);
        } else {
            sparse::merge_into(self.body(), registers);
        }
        Ok(())
    }

    pub fn registers(&self) -> Result<Registers, Fault> {
        let mut registers = [0; REGISTERS];
        self.merge_into(&mut registers)?;
        Ok(registers)
    }

    pub fn count(&self) -> Result<i64, Fault> {
        let Some(runs) = self.runs() else {
            return Ok(estimate(&self.registers()?));
        };
        self.check()?;
        let mut histogram = [0; _];
        for run in runs {
            histogram[usize::from(run.value)] += run.len as u32;
        }
        Ok(estimate::from_histogram(&histogram))
    }

    fn body(&self) -> &[u8] {
        &self.0.as_ref()[HEADER..]
    }
}

/// A sparse sketch becomes dense rather than grow beyond `max_sparse` bytes.
impl Sketch<&mut Vec<u8>> {
    /// Says whether a register changed. A failure changes nothing.
    #[inline]
    pub fn add(&mut self, element: &[u8], max_sparse: usize) -> Result<bool, Fault> {
        let hash = murmur_hash_64a(element);
        let value = (hash >> INDEX_BITS | 1 << (64 - INDEX_BITS)).trailing_zeros() as u8 + 1;
        self.raise(hash as usize % REGISTERS, value, max_sparse)
    }

    /// Raises each register to its counterpart in `registers`.
    pub fn absorb(&mut self, registers: &Registers, max_sparse: usize) -> Result<(), Fault> {
        self.0[HEADER - 1] |= STALE;
        for (index, &value) in registers.iter().enumerate() {
            if value > 0 {
                self.raise(index, value, max_sparse)?;
            }
        }
        Ok(())
    }

    /// Says whether it was sparse.
    pub fn make_dense(&mut self) -> Result<bool, Fault> {
        if self.is_dense() {
            return Ok(false);
        }
        let mut bytes = Vec::with_capacity(HEADER + dense::BYTES);
        bytes.extend_from_slice(&self.0[..HEADER]);
        bytes.extend(dense::encode(&self.registers()?));
        bytes[ENCODING_AT] = DENSE;
        *self.0 = bytes;
        Ok(true)
    }

    pub fn cache_count(&mut self, count: i64) {
        self.0[CACHE_AT..HEADER].copy_from_slice(&count.to_le_bytes());
    }

    #[inline]
    fn raise(&mut self, index: usize, value: u8, max_sparse: usize) -> Result<bool, Fault> {
        let sparse = if self.is_dense() {
            None
        } else {
            sparse::raise(self.0, index, value, max_sparse)?
        };
        let is_changed = match sparse {
            Some(is_changed) => is_changed,
            None => {
                self.make_dense()?;
                dense::raise(&mut self.0[HEADER..], index, value)
            }
        };
        if is_changed {
            self.0[HEADER - 1] |= STALE;
        }
        Ok(is_changed)
    }
}

/// Checks the register packing, that both encodings agree, and that estimates are close.
pub fn self_test() -> Result<(), String> {
    const ELEMENTS: u64 = 1_000_000;
    // Six standard errors.
    let tolerance = 6.0 * 1.04 / (REGISTERS as f64).sqrt();
    let corrupt = |_| "a sketch became corrupt".to_owned();
    let mut sparse = empty();
    let mut dense = empty();
    let mut sparse = Sketch(&mut sparse);
    let mut dense = Sketch(&mut dense);
    dense.make_dense().map_err(corrupt)?;
    for count in 1..=ELEMENTS {
        sparse.add(&count.to_le_bytes(), 3000).map_err(corrupt)?;
        dense.add(&count.to_le_bytes(), 0).map_err(corrupt)?;
        if count == 10u64.pow(count.ilog10()) {
            let estimate = dense.count().map_err(corrupt)?;
            if sparse.registers() != dense.registers() || sparse.count() != Ok(estimate) {
                return Err(format!("the encodings disagree at {count} elements"));
            }
            if (estimate as f64 - count as f64).abs() > (count as f64 * tolerance).ceil() {
                return Err(format!("{count} elements were estimated as {estimate}"));
            }
        }
    }
    let registers: Registers = std::array::from_fn(|_| random::usize(..64) as u8);
    let mut packed = empty();
    let mut packed = Sketch(&mut packed);
    packed.absorb(&registers, 0).map_err(corrupt)?;
    if packed.registers() == Ok(registers) {
        Ok(())
    } else {
        Err("registers do not read back".into())
    }
}

/// The hash and the seed are part of the format.
#[inline]
fn murmur_hash_64a(bytes: &[u8]) -> u64 {
    const SEED: u64 = 0xadc8_3b19;
    const MULTIPLIER: u64 = 0xc6a4_a793_5bd1_e995;
    let fold = |word: u64| word ^ word >> 47;
    let scramble = |word: u64| word.wrapping_mul(MULTIPLIER);
    let (words, tail) = bytes.as_chunks();
    let mut hash = words
        .iter()
        .fold(SEED ^ scramble(bytes.len() as u64), |hash, word| {
            scramble(hash ^ scramble(fold(scramble(u64::from_le_bytes(*word)))))
        });
    if !tail.is_empty() {
        hash = scramble(
            hash ^ tail
                .iter()
                .rfold(0, |word, &byte| word << 8 | u64::from(byte)),
        );
    }
    fold(scramble(fold(hash)))
}
