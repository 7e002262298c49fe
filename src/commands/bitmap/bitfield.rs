//! `BITFIELD`: a series of reads and writes of the integers within a string.

use super::field::{Field, Overflow};
use crate::commands::prelude::*;
use crate::commands::string::check_padding;
use crate::engine::args::Keyword;
use crate::resp::{ReplyBuffer, Request};

use crate::types::Text;

#[derive(Clone, Copy)]
enum Action {
    Get,
    Set(i64, Overflow),
    Add(i64, Overflow),
}

/// One `GET`, `SET` or `INCRBY`.
struct Step {
    field: Field,
    action: Action,
}

impl Step {
    fn is_write(&self) -> bool {
        !matches!(self.action, Action::Get)
    }

    /// Writes the step's reply, and says whether the field changed.
    fn run(&self, bytes: &mut [u8], reply: &mut ReplyBuffer) -> bool {
        let field = self.field;
        let old = field.read(bytes);
        let new = match self.action {
            Action::Get => {
                reply.integer(old);
                return false;
            }
            // Redis reads a negative number for an unsigned field as a very large one.
            Action::Set(number, overflow) if !field.is_signed => {
                field.fit((number as u64).into(), overflow)
            }
            Action::Set(number, overflow) => field.fit(number.into(), overflow),
            Action::Add(increment, overflow) => {
                field.fit(i128::from(old) + i128::from(increment), overflow)
            }
        };
        let Some(new) = new else {
            reply.null();
            return false;
        };
        field.write(bytes, new);
        match self.action {
            Action::Set(..) => reply.integer(old),
            _ => reply.integer(new),
        }
        new != old
    }
}

fn parse_steps(cx: &Context, args: &mut Args) -> Outcome<Vec<Step>> {
    let mut steps = Vec::new();
    let mut overflow = Overflow::Wrap;
    while let Some(word) = args.option() {
        match &*word {
            b"GET" if args.len() >= 2 => steps.push(Step {
                field: Field::parse(cx, args)?,
                action: Action::Get,
            }),
            b"SET" if args.len() >= 3 => steps.push(Step {
                field: Field::parse(cx, args)?,
                action: Action::Set(args.integer()?, overflow),
            }),
            b"INCRBY" if args.len() >= 3 => steps.push(Step {
                field: Field::parse(cx, args)?,
                action: Action::Add(args.integer()?, overflow),
            }),
            b"OVERFLOW" => overflow = parse_overflow(args)?,
            _ => return Err(Error::SYNTAX),
        }
    }
    Ok(steps)
}

fn parse_overflow(args: &mut Args) -> Outcome<Overflow> {
    match &*args.keyword()? {
        b"WRAP" => Ok(Overflow::Wrap),
        b"SAT" => Ok(Overflow::Saturate),
        b"FAIL" => Ok(Overflow::Fail),
        _ => Err("ERR Invalid OVERFLOW type specified".into()),
    }
}

pub fn bitfield(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let steps = parse_steps(cx, args)?;
    let writes = steps.iter().filter(|step| step.is_write());
    let written = writes.map(|step| step.field.bytes());
    let Some(len) = written.clone().map(|bytes| bytes.end).max() else {
        return read_fields(cx, key, &steps);
    };
    if args.command().has(READONLY) {
        return Err("ERR BITFIELD_RO only supports the GET subcommand".into());
    }
    check_padding(cx, key, len)?;
    let mut text = cx.db.edit_or_new::<Text>(key)?;
    let grows = text.len() < len;
    let mut changes = 0;
    cx.reply.array(steps.len());
    text.modify(written, |bytes| {
        for step in &steps {
            if step.run(bytes, cx.reply) {
                changes += 1;
            }
        }
    });
    // Padding is a change even if every field kept its value.
    if grows && changes == 0 {
        changes = 1;
    }
    text.changed("setbit", changes);
    Ok(())
}

fn read_fields(cx: &mut Context, key: &[u8], steps: &[Step]) -> Outcome {
    let bytes = cx
        .db
        .read_text(key)?
        .map_or(&[][..], |text| text.as_slice());
    cx.reply.array(steps.len());
    for step in steps {
        cx.reply.integer(step.field.read(bytes));
    }
    Ok(())
}

/// A request that only reads needs no permission to write.
pub fn keys(request: Request, visit: &mut dyn FnMut(usize, KeyFlags)) {
    if only_reads(request) {
        visit(1, RO | ACCESS);
    } else {
        visit(1, RW | ACCESS | UPDATE);
    }
}

fn only_reads(request: Request) -> bool {
    let mut index = 2;
    while let Some(word) = request.get(index) {
        match &*Keyword::new(word) {
            b"GET" => index += 3,
            b"OVERFLOW" => index += 2,
            _ => return false,
        }
    }
    index == request.len()
}
