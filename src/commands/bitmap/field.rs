//! An integer of any width at any bit of a string.

use super::parse_offset;
use crate::commands::prelude::*;
use crate::text::number::parse_i64;

const BAD_TYPE: &str = "ERR Invalid bitfield type. The types are i1 to i64 and u1 to u63.";

#[derive(Clone, Copy)]
pub enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

#[derive(Clone, Copy)]
pub struct Field {
    offset: usize,
    width: usize,
    pub is_signed: bool,
}

impl Field {
    pub fn parse(cx: &Context, args: &mut Args) -> Outcome<Self> {
        let (is_signed, digits) = match args.bytes()? {
            [b'i', digits @ ..] => (true, digits),
            [b'u', digits @ ..] => (false, digits),
            _ => return Err(BAD_TYPE.into()),
        };
        // Replies are signed, so an unsigned field cannot have the 64th bit.
        let width = match parse_i64(digits) {
            Some(width @ 1..=63) => width as usize,
            Some(64) if is_signed => 64,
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
    pub fn bytes(self) -> std::ops::Range<usize> {
        self.offset / 8..(self.offset + self.width).div_ceil(8)
    }

    /// Those bytes as one number. Any beyond the string's end are zero.
    fn window(self, bytes: &[u8]) -> i128 {
        let mut window = 0;
        for index in self.bytes() {
            let byte = bytes.get(index).copied().unwrap_or(0);
            window = (window << 8) | i128::from(byte);
        }
        window
    }

    /// How far the field is from the low end of its window.
    fn shift(self) -> usize {
        self.bytes().end * 8 - self.offset - self.width
    }

    fn mask(self) -> i128 {
        (1 << self.width) - 1
    }

    /// The number that the low bits of `number` mean in this field.
    fn wrap(self, number: i128) -> i64 {
        if self.is_signed {
            let unused = 128 - self.width;
            ((number << unused) >> unused) as i64
        } else {
            (number & self.mask()) as i64
        }
    }

    pub fn read(self, bytes: &[u8]) -> i64 {
        self.wrap(self.window(bytes) >> self.shift())
    }

    pub fn write(self, bytes: &mut [u8], number: i64) {
        let others = self.window(bytes) & !(self.mask() << self.shift());
        let own = (i128::from(number) & self.mask()) << self.shift();
        let window = (others | own).to_be_bytes();
        bytes[self.bytes()].copy_from_slice(&window[window.len() - self.bytes().len()..]);
    }

    /// What the field holds in place of `number`, or `None` if the overflow is refused.
    pub fn fit(self, number: i128, overflow: Overflow) -> Option<i64> {
        let clamped = if self.is_signed {
            let max = self.mask() >> 1;
            number.clamp(-max - 1, max)
        } else {
            number.clamp(0, self.mask())
        };
        match overflow {
            Overflow::Wrap => Some(self.wrap(number)),
            Overflow::Saturate => Some(clamped as i64),
            Overflow::Fail if clamped == number => Some(clamped as i64),
            Overflow::Fail => None,
        }
    }
}
