//! The subcommands of `CLIENT` about the connection that sends them.

use crate::commands::prelude::*;
use crate::engine::clients::Mode;

pub fn id(cx: &mut Context, _: &mut Args) -> Outcome {
    cx.reply.integer(cx.session.handle.id as i64);
    Ok(())
}

pub fn info(cx: &mut Context, _: &mut Args) -> Outcome {
    cx.reply.text(cx.describe_self() + "\n");
    Ok(())
}

pub fn getname(cx: &mut Context, _: &mut Args) -> Outcome {
    let name = cx.session.name();
    if name.is_empty() {
        cx.reply.null();
    } else {
        cx.reply.bulk(name);
    }
    Ok(())
}

/// Anything but visible ASCII would break the lines of `CLIENT LIST`.
fn checked_label(label: &[u8], what: &[u8]) -> Outcome<Vec<u8>> {
    if !label.iter().all(u8::is_ascii_graphic) {
        let rule = b" cannot contain spaces, newlines or special characters.";
        return Err(Error::join(&[b"ERR ", what, rule]));
    }
    Ok(label.to_vec())
}

pub fn checked_name(name: &[u8]) -> Outcome<Vec<u8>> {
    checked_label(name, b"Client names")
}

pub fn setname(cx: &mut Context, args: &mut Args) -> Outcome {
    cx.session.labels.get_or_insert_default().name = checked_name(args.bytes()?)?;
    cx.reply.ok();
    Ok(())
}

pub fn setinfo(cx: &mut Context, args: &mut Args) -> Outcome {
    let attribute = args.keyword()?;
    let labels = cx.session.labels.get_or_insert_default();
    let label = match &*attribute {
        b"LIB-NAME" => &mut labels.library,
        b"LIB-VER" => &mut labels.library_version,
        _ => {
            return Err(Error::join(&[
                b"ERR Unrecognized option '",
                attribute.raw,
                b"'",
            ]));
        }
    };
    *label = checked_label(args.bytes()?, attribute.raw)?;
    cx.reply.ok();
    Ok(())
}

pub fn reply(cx: &mut Context, args: &mut Args) -> Outcome {
    match &*args.keyword()? {
        b"ON" => cx.session.mode -= Mode::REPLY_OFF | Mode::SKIP_REPLY,
        b"OFF" => cx.session.mode |= Mode::REPLY_OFF,
        b"SKIP" => cx.session.mode |= Mode::SKIP_NEXT_REPLY,
        _ => return Err(Error::SYNTAX),
    }
    cx.reply.ok();
    Ok(())
}

pub fn parse_switch(word: &[u8]) -> Outcome<bool> {
    match word {
        b"ON" => Ok(true),
        b"OFF" => Ok(false),
        _ => Err(Error::SYNTAX),
    }
}

pub fn switch(cx: &mut Context, args: &mut Args, mode: Mode) -> Outcome {
    let is_on = parse_switch(&args.keyword()?)?;
    cx.session.mode.set(mode, is_on);
    cx.reply.ok();
    Ok(())
}

/// A capability that we do not know is no error: we simply do not use it.
pub fn capa(cx: &mut Context, args: &mut Args) -> Outcome {
    while let Some(capability) = args.option() {
        if &*capability == b"REDIRECT" {
            cx.session.mode |= Mode::TAKES_REDIRECTS;
        }
    }
    cx.reply.ok();
    Ok(())
}

pub fn import_source(cx: &mut Context, args: &mut Args) -> Outcome {
    let is_leaving = args.peek_option().as_deref() == Some(b"OFF");
    if !is_leaving && !cx.engine.config.import_mode {
        return Err("ERR Server is not in import mode".into());
    }
    switch(cx, args, Mode::IMPORT_SOURCE)
}
