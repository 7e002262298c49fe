//! `BITOP`.

use crate::commands::keys::delete_key;
use crate::commands::prelude::*;
use crate::commands::sources;
use crate::types::Text;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Operation {
    And,
    Or,
    Xor,
    Not,
    /// In the first source and in no other.
    Diff,
    /// In some other source and not in the first.
    Diff1,
    /// In the first source and in some other.
    AndOr,
    /// In exactly one source.
    One,
}

impl Operation {
    fn parse(args: &mut Args) -> Outcome<Self> {
        match &*args.keyword()? {
            b"AND" => Ok(Self::And),
            b"OR" => Ok(Self::Or),
            b"XOR" => Ok(Self::Xor),
            b"NOT" => Ok(Self::Not),
            b"DIFF" => Ok(Self::Diff),
            b"DIFF1" => Ok(Self::Diff1),
            b"ANDOR" => Ok(Self::AndOr),
            b"ONE" => Ok(Self::One),
            _ => Err(Error::SYNTAX),
        }
    }

    fn check_source_count(self, count: usize) -> Outcome {
        let name = match (self, count) {
            (Self::Not, 2..) => {
                return Err("ERR BITOP NOT must be called with a single source key.".into());
            }
            (Self::Diff, 1) => "DIFF",
            (Self::Diff1, 1) => "DIFF1",
            (Self::AndOr, 1) => "ANDOR",
            _ => return Ok(()),
        };
        Err(format!("ERR BITOP {name} must be called with at least two source keys.").into())
    }

    /// Whether servers before Redis 8.2 know it.
    fn is_classic(self) -> bool {
        matches!(self, Self::And | Self::Or | Self::Xor | Self::Not)
    }

    /// A source shorter than `len` counts as padded with zeros.
    fn apply(self, sources: &[&[u8]], len: usize) -> Vec<u8> {
        match self {
            Self::And => {
                let shortest = sources.iter().map(|source| source.len()).min().unwrap_or(0);
                let mut start = vec![0; len];
                start[..shortest].fill(0xff);
                fold_into(start, sources, |a, b| a & b)
            }
            Self::Or => fold_into(vec![0; len], sources, |a, b| a | b),
            Self::Xor => fold_into(vec![0; len], sources, |a, b| a ^ b),
            Self::Not => fold_into(vec![0; len], sources, |_, b| !b),
            Self::Diff => first_with_others(sources, len, |first, others| first & !others),
            Self::Diff1 => first_with_others(sources, len, |first, others| !first & others),
            Self::AndOr => first_with_others(sources, len, |first, others| first & others),
            Self::One => in_exactly_one(sources, len),
        }
    }
}

fn fold_into(mut result: Vec<u8>, sources: &[&[u8]], combine: impl Fn(u8, u8) -> u8) -> Vec<u8> {
    for source in sources {
        for (byte, other) in result.iter_mut().zip(*source) {
            *byte = combine(*byte, *other);
        }
    }
    result
}

/// Combines the first source with the union of the others.
fn first_with_others(sources: &[&[u8]], len: usize, combine: impl Fn(u8, u8) -> u8) -> Vec<u8> {
    let first = sources[0];
    let mut result = fold_into(vec![0; len], &sources[1..], |a, b| a | b);
    let (alongside, beyond) = result.split_at_mut(first.len());
    for (byte, first) in alongside.iter_mut().zip(first) {
        *byte = combine(*first, *byte);
    }
    for byte in beyond {
        *byte = combine(0, *byte);
    }
    result
}

/// It goes block by block, so as not to need a second string for the bits that were seen.
fn in_exactly_one(sources: &[&[u8]], len: usize) -> Vec<u8> {
    const BLOCK_LEN: usize = 4096;
    let mut result = vec![0; len];
    let mut sources = sources.to_vec();
    for block in result.chunks_mut(BLOCK_LEN) {
        let mut seen = [0; BLOCK_LEN];
        for source in &mut sources {
            let (part, rest) = source.split_at(source.len().min(BLOCK_LEN));
            for ((once, seen), byte) in block.iter_mut().zip(&mut seen).zip(part) {
                *once = (*once & !byte) | (byte & !*seen);
                *seen |= byte;
            }
            *source = rest;
        }
        sources.retain(|source| !source.is_empty());
    }
    result
}

pub fn bitop(cx: &mut Context, args: &mut Args) -> Outcome {
    let operation = Operation::parse(args)?;
    let destination = args.bytes()?;
    let keys = args.rest();
    operation.check_source_count(keys.len())?;
    sources::admit(cx, keys)?;
    let sources = keys
        .iter()
        .map(|key| cx.db.unexpired_text(key))
        .collect::<Result<Vec<_>, _>>()?;
    let len = sources.iter().map(|source| source.len()).max().unwrap_or(0);
    cx.check_growth(len)?;
    let result = operation.apply(&sources, len);
    cx.reply.count(result.len());
    if result.is_empty() {
        delete_key(cx, destination, cx.engine.config.lazyfree_lazy_server_del);
        return Ok(());
    }
    if !operation.is_classic() {
        cx.engine
            .effects
            .propagate_as(&[b"SET", destination, &result]);
    }
    cx.db.store(destination, Text::new(result), "set");
    Ok(())
}
