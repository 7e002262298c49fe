//! `BITOP`.

use crate::commands::prelude::*;
use crate::commands::sources;
use crate::types::Text;

pub fn bitop(cx: &mut Context, args: &mut Args) -> Outcome {
    let (operation, destination, keys) = (args.keyword()?, args.bytes()?, args.rest());
    let combine: fn(&mut [u8], &[u8]) = match &*operation {
        b"AND" => |result, source| {
            result
                .iter_mut()
                .zip(source)
                .for_each(|(byte, other)| *byte &= other)
        },
        b"OR" => |result, source| {
            result
                .iter_mut()
                .zip(source)
                .for_each(|(byte, other)| *byte |= other)
        },
        b"NOT" if keys.len() > 1 => {
            return Err("ERR BITOP NOT must be called with a single source key.".into());
        }
        b"XOR" | b"NOT" => |result, source| {
            result
                .iter_mut()
                .zip(source)
                .for_each(|(byte, other)| *byte ^= other)
        },
        _ => return Err(Error::SYNTAX),
    };
    sources::admit(cx, keys)?;
    let sources = keys
        .iter()
        .map(|key| cx.db.unexpired_text(key))
        .collect::<Result<Vec<_>, _>>()?;
    let len = sources.iter().map(|source| source.len()).max().unwrap_or(0);
    cx.check_growth(len)?;
    let mut result = vec![
        if matches!(&*operation, b"AND" | b"NOT") {
            0xff
        } else {
            0
        };
        len
    ];
    if &*operation == b"AND" {
        result[sources.iter().map(|source| source.len()).min().unwrap_or(0)..].fill(0);
    }
    sources
        .iter()
        .for_each(|source| combine(&mut result, source));
    cx.reply.count(result.len());
    if result.is_empty() {
        cx.db
            .delete(destination, cx.engine.config.lazyfree_lazy_server_del);
    } else {
        cx.db.store(destination, Text(result.into()), "set");
    }
    Ok(())
}
