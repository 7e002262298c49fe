//! Counting and finding bits.

use std::ops::Range;

use super::bit_at;
use crate::commands::prelude::*;
use crate::commands::string::clamped_range;

/// Reads `[BYTE | BIT]`, and gives the bits in one unit.
fn parse_unit(args: &mut Args) -> Outcome<usize> {
    let unit = if !args.accept("BYTE") && args.accept("BIT") {
        1
    } else {
        8
    };
    args.end().map(|()| unit)
}

fn bits_between(start: i64, end: i64, unit: usize, bytes: &[u8]) -> Range<usize> {
    let units = clamped_range(start, end, bytes.len() * 8 / unit);
    units.start * unit..units.end * unit
}

/// The bits before the first whole byte of a range, its whole bytes, and the bits after them.
fn split(bits: Range<usize>) -> (Range<usize>, Range<usize>, Range<usize>) {
    let first = bits.start.next_multiple_of(8).min(bits.end);
    let last = (bits.end / 8 * 8).max(first);
    (bits.start..first, first / 8..last / 8, last..bits.end)
}

pub fn bitcount(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let (start, end, unit) = match args.len() {
        0 => (0, -1, 8),
        2 | 3 => (args.integer()?, args.integer()?, parse_unit(args)?),
        _ => return Err(Error::SYNTAX),
    };
    let bytes = cx
        .db
        .read_text(key)?
        .map_or(&[][..], |text| text.as_slice());
    let (head, whole, tail) = split(bits_between(start, end, unit, bytes));
    let (words, rest) = bytes[whole].as_chunks();
    let in_words: usize = words
        .iter()
        .map(|word| u64::from_ne_bytes(*word).count_ones() as usize)
        .sum();
    let in_rest: usize = rest.iter().map(|byte| byte.count_ones() as usize).sum();
    cx.reply.count(
        in_words
            + in_rest
            + head
                .chain(tail)
                .filter(|&offset| bit_at(bytes, offset))
                .count(),
    );
    Ok(())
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
    let (end, unit) = (args.optional(), parse_unit(args)?);
    let end = end.map(crate::engine::args::integer).transpose()?;
    let Some(text) = cx.db.read_text(key)? else {
        cx.reply.integer(if wanted { -1 } else { 0 });
        return Ok(());
    };
    // Unlike in GETRANGE, two indexes before the start select the first unit whatever their order.
    let floor = -((text.len() * 8 / unit) as i64);
    let bits = bits_between(start.max(floor), end.unwrap_or(-1).max(floor), unit, &text);
    // Without an end, the string counts as followed by zeros.
    let beyond = (!wanted && end.is_none() && !bits.is_empty()).then_some(bits.end);
    cx.reply.integer(
        find(&text, bits, wanted)
            .or(beyond)
            .map_or(-1, |offset| offset as i64),
    );
    Ok(())
}

fn find(bytes: &[u8], bits: Range<usize>, wanted: bool) -> Option<usize> {
    let (head, whole, _) = split(bits.clone());
    let filler = [if wanted { 0 } else { 0xff }; 16];
    let skipped = bytes[whole]
        .as_chunks()
        .0
        .iter()
        .take_while(|&&chunk| chunk == filler)
        .count()
        * filler.len();
    head.clone()
        .chain(head.end + 8 * skipped..bits.end)
        .find(|&offset| bit_at(bytes, offset) == wanted)
}
