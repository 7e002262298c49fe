//! Integers of any width at any bit of a string.

use super::parse_offset;
use crate::commands::prelude::*;
use crate::commands::string::check_padding;
use crate::resp::Request;
use crate::text::number::parse_i64;
use crate::types::Text;

const BAD_TYPE: &str = "ERR Invalid bitfield type. The types are i1 to i64 and u1 to u63.";

#[derive(Clone, Copy)]
enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

#[derive(Clone, Copy)]
enum Action {
    Get,
    Set(i64, Overflow),
    Add(i64, Overflow),
}

#[derive(Clone, Copy)]
struct Field {
    offset: usize,
    width: usize,
    is_signed: bool,
}

impl Field {
    fn parse(cx: &Context, args: &mut Args) -> Outcome<Self> {
        let (is_signed, width) = match args
            .bytes()?
            .split_first()
            .map(|(sign, width)| (sign, parse_i64(width)))
        {
            Some((b'i', Some(width @ 1..=64))) => (true, width as usize),
            Some((b'u', Some(width @ 1..=63))) => (false, width as usize),
            _ => return Err(BAD_TYPE.into()),
        };
        let offset = match args.bytes()? {
            [b'#', index @ ..] => parse_offset(cx, index, width),
            offset => parse_offset(cx, offset, 1),
        }?;
        Ok(Self {
            offset,
            width,
            is_signed,
        })
    }

    /// The bytes that it lies in: at most nine.
    fn bytes(self) -> std::ops::Range<usize> {
        self.offset / 8..(self.offset + self.width).div_ceil(8)
    }

    /// Those bytes as one number, and how far from its low end the field is.
    fn window(self, bytes: &[u8]) -> (i128, usize) {
        let window = self.bytes().fold(0, |window, index| {
            window << 8 | i128::from(*bytes.get(index).unwrap_or(&0))
        });
        (window, self.bytes().end * 8 - self.offset - self.width)
    }

    /// The number that the low bits of `number` mean in this field.
    fn wrap(self, number: i128) -> i64 {
        let unused = 128 - self.width;
        (if self.is_signed {
            number << unused >> unused
        } else {
            number & ((1 << self.width) - 1)
        }) as i64
    }

    fn read(self, bytes: &[u8]) -> i64 {
        let (window, shift) = self.window(bytes);
        self.wrap(window >> shift)
    }

    fn write(self, bytes: &mut [u8], number: i64) {
        let (window, shift) = self.window(bytes);
        let mask = ((1 << self.width) - 1) << shift;
        let window = (window & !mask | i128::from(number) << shift & mask).to_be_bytes();
        bytes[self.bytes()].copy_from_slice(&window[window.len() - self.bytes().len()..]);
    }

    fn fit(self, number: i128, overflow: Overflow) -> Option<i64> {
        let most = (1 << (self.width - usize::from(self.is_signed))) - 1;
        let clamped = number.clamp(if self.is_signed { -most - 1 } else { 0 }, most);
        match overflow {
            Overflow::Wrap => Some(self.wrap(number)),
            Overflow::Saturate => Some(clamped as i64),
            Overflow::Fail => (clamped == number).then_some(clamped as i64),
        }
    }

    /// Returns the reply, which is none for a refused overflow, and whether the field changed.
    fn apply(self, bytes: &mut [u8], action: Action) -> (Option<i64>, bool) {
        let old = self.read(bytes);
        let new = match action {
            Action::Get => return (Some(old), false),
            // Redis reads a negative number for an unsigned field as a very large one.
            Action::Set(number, overflow) if !self.is_signed => {
                self.fit((number as u64).into(), overflow)
            }
            Action::Set(number, overflow) => self.fit(number.into(), overflow),
            Action::Add(increment, overflow) => {
                self.fit(i128::from(old) + i128::from(increment), overflow)
            }
        };
        new.inspect(|&new| self.write(bytes, new));
        (
            new.map(|new| {
                if matches!(action, Action::Set(..)) {
                    old
                } else {
                    new
                }
            }),
            new.is_some_and(|new| new != old),
        )
    }
}

fn parse_steps(cx: &Context, args: &mut Args) -> Outcome<Vec<(Field, Action)>> {
    let (mut steps, mut overflow) = (Vec::new(), Overflow::Wrap);
    while let Some(word) = args.option() {
        match (&*word, args.len()) {
            (b"GET", 2..) => steps.push((Field::parse(cx, args)?, Action::Get)),
            (b"SET", 3..) => steps.push((
                Field::parse(cx, args)?,
                Action::Set(args.integer()?, overflow),
            )),
            (b"INCRBY", 3..) => steps.push((
                Field::parse(cx, args)?,
                Action::Add(args.integer()?, overflow),
            )),
            (b"OVERFLOW", _) => {
                overflow = match &*args.keyword()? {
                    b"WRAP" => Overflow::Wrap,
                    b"SAT" => Overflow::Saturate,
                    b"FAIL" => Overflow::Fail,
                    _ => return Err("ERR Invalid OVERFLOW type specified".into()),
                }
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    Ok(steps)
}

pub fn bitfield(cx: &mut Context, args: &mut Args) -> Outcome {
    let (key, steps) = (args.bytes()?, parse_steps(cx, args)?);
    let written = steps
        .iter()
        .filter(|(_, action)| !matches!(action, Action::Get));
    let Some(len) = written.map(|(field, _)| field.bytes().end).max() else {
        let bytes = cx
            .db
            .read_text(key)?
            .map_or(&[][..], |text| text.as_slice());
        cx.reply.array(steps.len());
        steps
            .iter()
            .for_each(|(field, _)| cx.reply.integer(field.read(bytes)));
        return Ok(());
    };
    if args.command().has(READONLY) {
        return Err("ERR BITFIELD_RO only supports the GET subcommand".into());
    }
    check_padding(cx, key, len)?;
    let mut text = cx.db.edit_or_new::<Text>(key)?;
    let (grows, mut changes) = (text.len() < len, 0);
    cx.reply.array(steps.len());
    text.modify(len, |bytes| {
        for (field, action) in steps {
            let (number, is_changed) = field.apply(bytes, action);
            changes += usize::from(is_changed);
            match number {
                Some(number) => cx.reply.integer(number),
                None => cx.reply.null(),
            }
        }
    });
    text.changed("setbit", changes.max(grows.into()));
    Ok(())
}

/// A request that only reads needs no permission to write.
pub fn keys(request: Request, visit: &mut dyn FnMut(usize, KeyFlags)) {
    let mut words = request.iter().skip(2);
    let mut only_reads = true;
    while let Some(word) = words.next().filter(|_| only_reads) {
        let operands = [("GET", 2), ("OVERFLOW", 1)]
            .into_iter()
            .find(|(name, _)| word.eq_ignore_ascii_case(name.as_bytes()));
        only_reads = operands.is_some_and(|(_, count)| words.nth(count - 1).is_some());
    }
    visit(
        1,
        if only_reads {
            RO | ACCESS
        } else {
            RW | ACCESS | UPDATE
        },
    );
}
