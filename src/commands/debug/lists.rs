//! The subcommands of `DEBUG` that look into listpacks and lists.

use crate::collections::listpack::{self, Listpack};
use crate::commands::prelude::*;
use crate::config::parse_memory;
use crate::text::lossy;
use crate::types::Packing;
use crate::types::list::{Block, List};

#[rustfmt::skip]
pub static ROWS: &[Command] = &[
    Command::new("listpack", 3, describe_listpack)
        .doc("7.0.0", "key", "Logs the elements of a value that is one listpack."),
    Command::new("quicklist", -3, describe_nodes)
        .doc("7.0.0", "key [elements:int]", "Logs the nodes of a long list, and with 1 its elements too."),
    Command::new("quicklist-packed-threshold", 3, set_packed_threshold)
        .doc("7.0.0", "size", "Keeps list elements of this size out of listpacks; 0 restores the default."),
];

fn describe_listpack(cx: &mut Context, args: &mut Args) -> Outcome {
    let entry = cx
        .db
        .find_or_expire(args.bytes()?)
        .ok_or(Error::NO_SUCH_KEY)?;
    let Some((Packing::Listpack, bytes)) = entry.packed() else {
        return Err("ERR Not a listpack encoded object.".into());
    };
    let pack = Listpack::from_trusted(bytes.to_vec());
    log::info!(
        "Listpack of {} elements in {} bytes",
        pack.len(),
        bytes.len()
    );
    for (index, element) in pack.iter().enumerate() {
        log::info!(
            "  [{index}] {} bytes: {:?}",
            element.packed_len(),
            lossy(&element.bytes())
        );
    }
    cx.reply.status("Listpack structure printed on stdout");
    Ok(())
}

fn describe_nodes(cx: &mut Context, args: &mut Args) -> Outcome {
    let entry = cx
        .db
        .find_or_expire(args.bytes()?)
        .ok_or(Error::NO_SUCH_KEY)?;
    let with_elements = !args.is_empty() && args.integer()? != 0;
    if entry.encoding() != "quicklist" {
        return Err("ERR Not a quicklist encoded object.".into());
    }
    let list = entry.value::<List>()?;
    log::info!(
        "List of {} elements in {} nodes",
        list.len(),
        list.blocks().len()
    );
    for (index, block) in list.blocks().enumerate() {
        match block {
            Block::Packed(bytes) => log::info!("  [{index}] listpack of {} bytes", bytes.len()),
            Block::Compressed { lzf, size } => {
                log::info!(
                    "  [{index}] listpack of {size} bytes, compressed to {}",
                    lzf.len()
                );
            }
            Block::Plain(bytes) => log::info!("  [{index}] plain element of {} bytes", bytes.len()),
        }
    }
    if with_elements {
        list.for_each(0..list.len(), |element| {
            log::info!("  {:?}", lossy(element));
        });
    }
    cx.reply.status("Quicklist structure printed on stdout");
    Ok(())
}

fn set_packed_threshold(cx: &mut Context, args: &mut Args) -> Outcome {
    let size = parse_memory(args.bytes()?).filter(|&size| size <= listpack::MAX_BYTES);
    let size = size.ok_or("ERR argument must be a memory value of at most 1gb")?;
    cx.engine.config.list_packed_threshold = if size == 0 { None } else { Some(size) };
    cx.reply.ok();
    Ok(())
}
