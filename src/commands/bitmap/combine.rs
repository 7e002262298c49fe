//! `BITOP`.

use crate::commands::prelude::*;
use crate::commands::sources;
use crate::types::Text;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Operation {
    And,
    Or,
    Xor,
    Not,
}

impl Operation {
    fn parse(args: &mut Args) -> Outcome<Self> {
        match &*args.keyword()? {
            b"AND" => Ok(Self::And),
            b"OR" => Ok(Self::Or),
            b"XOR" => Ok(Self::Xor),
            b"NOT" => Ok(Self::Not),
            _ => Err(Error::SYNTAX),
        }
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

pub fn bitop(cx: &mut Context, args: &mut Args) -> Outcome {
    let operation = Operation::parse(args)?;
    let destination = args.bytes()?;
    let keys = args.rest();
    if operation == Operation::Not && keys.len() > 1 {
        return Err("ERR BITOP NOT must be called with a single source key.".into());
    }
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
        cx.db
            .delete(destination, cx.engine.config.lazyfree_lazy_server_del);
    } else {
        cx.db.store(destination, Text(result.into()), "set");
    }
    Ok(())
}
