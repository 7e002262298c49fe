//! Counting and finding bits.

use std::ops::Range;

use super::bit_at;
use crate::commands::prelude::*;
use crate::commands::string::clamped_range;

/// The units of a range, in bits.
const BIT: usize = 1;
const BYTE: usize = 8;

/// Reads the `[BYTE | BIT]` that ends a request.
fn parse_unit(args: &mut Args) -> Outcome<usize> {
    let unit = match args.option().as_deref() {
        None | Some(b"BYTE") => BYTE,
        Some(b"BIT") => BIT,
        Some(_) => return Err(Error::SYNTAX),
    };
    args.end()?;
    Ok(unit)
}

fn bits_between(start: i64, end: i64, unit: usize, bytes: &[u8]) -> Range<usize> {
    let units = clamped_range(start, end, bytes.len() * 8 / unit);
    units.start * unit..units.end * unit
}

/// A range of bits, divided where its whole bytes begin and end.
struct Split {
    head_bits: Range<usize>,
    whole_bytes: Range<usize>,
    tail_bits: Range<usize>,
}

impl Split {
    fn new(bits: &Range<usize>) -> Self {
        let first = bits.start.next_multiple_of(8).min(bits.end);
        let last = (bits.end / 8 * 8).max(first);
        Self {
            head_bits: bits.start..first,
            whole_bytes: first / 8..last / 8,
            tail_bits: last..bits.end,
        }
    }
}

pub fn bitcount(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let mut start = 0;
    let mut end = -1;
    match args.len() {
        0 => {}
        2 | 3 => {
            start = args.integer()?;
            end = args.integer()?;
        }
        _ => return Err(Error::SYNTAX),
    }
    let unit = parse_unit(args)?;
    let bytes = cx
        .db
        .read_text(key)?
        .map_or(&[][..], |text| text.as_slice());
    let bits = bits_between(start, end, unit, bytes);
    cx.reply.count(count_ones(bytes, bits));
    Ok(())
}

fn count_ones(bytes: &[u8], bits: Range<usize>) -> usize {
    let split = Split::new(&bits);
    let (words, rest) = bytes[split.whole_bytes].as_chunks();
    let in_words: usize = words
        .iter()
        .map(|word| u64::from_ne_bytes(*word).count_ones() as usize)
        .sum();
    let in_rest: usize = rest.iter().map(|byte| byte.count_ones() as usize).sum();
    let edges = split.head_bits.chain(split.tail_bits);
    let in_edges = edges.filter(|&offset| bit_at(bytes, offset)).count();
    in_words + in_rest + in_edges
}

pub fn bitpos(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let wanted = match args.integer()? {
        bit @ (0 | 1) => bit == 1,
        _ => return Err("ERR The bit argument must be 1 or 0.".into()),
    };
    if args.len() > 3 {
        return Err(Error::SYNTAX);
    }
    let start = if args.is_empty() { 0 } else { args.integer()? };
    let end = args.optional();
    let unit = parse_unit(args)?;
    let end = end.map(crate::engine::args::integer).transpose()?;
    let Some(text) = cx.db.read_text(key)? else {
        cx.reply.integer(if wanted { -1 } else { 0 });
        return Ok(());
    };
    // Unlike in GETRANGE, two indexes before the start select the first unit whatever their order.
    let floor = -((text.len() * 8 / unit) as i64);
    let bits = bits_between(start.max(floor), end.unwrap_or(-1).max(floor), unit, &text);
    match find(&text, bits.clone(), wanted) {
        Some(offset) => cx.reply.count(offset),
        // Without an end, the string counts as followed by zeros.
        None if !wanted && end.is_none() && !bits.is_empty() => cx.reply.count(bits.end),
        None => cx.reply.integer(-1),
    }
    Ok(())
}

fn find(bytes: &[u8], bits: Range<usize>, wanted: bool) -> Option<usize> {
    const CHUNK_LEN: usize = 16;
    let split = Split::new(&bits);
    // Chunks that lack the wanted bit are skipped whole.
    let filler = [if wanted { 0 } else { 0xff }; CHUNK_LEN];
    let (chunks, _) = bytes[split.whole_bytes].as_chunks();
    let skipped = chunks.iter().take_while(|&&chunk| chunk == filler).count();
    let rest = split.head_bits.end + skipped * CHUNK_LEN * 8..bits.end;
    split
        .head_bits
        .chain(rest)
        .find(|&offset| bit_at(bytes, offset) == wanted)
}
