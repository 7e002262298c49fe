//! What `SCAN`, `HSCAN`, `SSCAN` and `ZSCAN` share.

use super::prelude::*;
use crate::collections::record::Record;
use crate::collections::table::{Item, Table};
use crate::resp::ReplyBuffer;
use crate::text::{glob, number};

pub fn parse_cursor(argument: &[u8]) -> Outcome<u64> {
    // These are the forms that C's `strtoull` takes, in which a negative number wraps around.
    let cursor = match argument.trim_ascii_start() {
        [b'-', digits @ ..] => number::parse_digits(digits).map(u64::wrapping_neg),
        [b'+', digits @ ..] | digits => number::parse_digits(digits),
    };
    cursor.ok_or("ERR invalid cursor".into())
}

/// What one call found.
pub struct Page<T> {
    /// Where the next call goes on, or zero at the end.
    pub cursor: u64,
    pub items: Vec<T>,
}

pub struct Scan<'a> {
    cursor: u64,
    count: usize,
    pattern: Option<&'a [u8]>,
    matcher: glob::Matcher,
    /// `SCAN`'s `TYPE`.
    type_name: Option<&'a [u8]>,
    /// `HSCAN`'s `NOVALUES`, or `ZSCAN`'s `NOSCORES`.
    pub only_names: bool,
}

impl<'a> Scan<'a> {
    pub fn parse(cursor: u64, args: &mut Args<'a>) -> Outcome<Self> {
        let mut scan = Self {
            cursor,
            count: 10,
            pattern: None,
            matcher: Default::default(),
            type_name: None,
            only_names: false,
        };
        while let Some(option) = args.option() {
            match (&*option, args.command_name()) {
                (b"COUNT", _) => match args.integer()? {
                    ..=0 => return Err(Error::SYNTAX),
                    count => scan.count = count as usize,
                },
                (b"MATCH", _) => match args.bytes()? {
                    b"*" => scan.pattern = None,
                    pattern => scan.pattern = Some(pattern),
                },
                (b"TYPE", "scan") => scan.type_name = Some(args.bytes()?),
                (b"NOVALUES", "hscan") | (b"NOSCORES", "zscan") => scan.only_names = true,
                (b"NOVALUES", _) => {
                    return Err("ERR NOVALUES option can only be used in HSCAN".into());
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(scan)
    }

    pub fn matches_type(&self, name: &str) -> bool {
        self.type_name
            .is_none_or(|wanted| wanted.eq_ignore_ascii_case(name.as_bytes()))
    }

    fn matches(&self, name: &[u8]) -> bool {
        self.pattern
            .is_none_or(|pattern| self.matcher.matches(pattern, name))
    }

    /// Goes on through a collection's table, or without one through all of its few `items`.
    pub fn members<'t, T>(
        &self,
        table: Option<&'t Table<Record>>,
        view: fn(&'t Record) -> T,
        items: impl Iterator<Item = T>,
        name: impl Fn(&T) -> &[u8],
    ) -> Outcome<Page<T>> {
        if let Some(table) = table {
            let page = self.walk(|cursor, visit| table.scan(cursor, visit))?;
            return Ok(Page {
                cursor: page.cursor,
                items: page.items.into_iter().map(view).collect(),
            });
        }
        let found = items.filter(|item| self.matches(name(item))).collect();
        self.matcher.check()?;
        Ok(Page {
            cursor: 0,
            items: found,
        })
    }

    /// Goes on through a table for about `COUNT` items, and gives those that match.
    pub fn walk<'t, T: Item + 't>(
        &self,
        step: impl Fn(u64, &mut dyn FnMut(&'t T)) -> u64,
    ) -> Outcome<Page<&'t T>> {
        let mut cursor = self.cursor;
        let mut seen = 0;
        let mut found = Vec::new();
        // A sparse table must not make one call long.
        for _ in 0..self.count.saturating_mul(10) {
            cursor = step(cursor, &mut |item| {
                seen += 1;
                if self.matches(item.key()) {
                    found.push(item);
                }
            });
            if cursor == 0 || seen >= self.count {
                break;
            }
        }
        self.matcher.check()?;
        Ok(Page {
            cursor,
            items: found,
        })
    }
}

/// Starts the reply. The caller adds `len` strings.
pub fn begin_reply(reply: &mut ReplyBuffer, cursor: u64, len: usize) {
    reply.array(2);
    reply.bulk(&*Numeral::integer(cursor));
    reply.array(len);
}
