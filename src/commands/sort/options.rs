//! The options of `SORT`.

use std::ops::Range;

use super::lookup::Pattern;
use crate::commands::prelude::*;

#[derive(Default)]
pub struct Options<'a> {
    pub by: Option<Pattern<'a>>,
    /// A `BY` pattern without a star leaves the elements in their own order.
    pub unsorted: bool,
    gets: Vec<Pattern<'a>>,
    offset: usize,
    count: Option<usize>,
    pub descending: bool,
    pub alphabetic: bool,
    pub destination: Option<&'a [u8]>,
}

impl<'a> Options<'a> {
    pub fn parse(cx: &Context, args: &mut Args<'a>) -> Outcome<Self> {
        let mut options = Self::default();
        while let Some(option) = args.option() {
            match &*option {
                b"ASC" => options.descending = false,
                b"DESC" => options.descending = true,
                b"ALPHA" => options.alphabetic = true,
                b"LIMIT" if args.len() >= 2 => {
                    options.offset = args.integer()?.max(0) as usize;
                    options.count = usize::try_from(args.integer()?).ok();
                }
                b"STORE" if args.command().has(WRITE) => options.destination = Some(args.bytes()?),
                b"BY" => match Pattern::parse(args.bytes()?) {
                    pattern @ Pattern::Key { .. } => {
                        check_permission(cx, args, "BY")?;
                        options.by = Some(pattern);
                    }
                    Pattern::Element | Pattern::Nothing => options.unsorted = true,
                },
                b"GET" => {
                    options.gets.push(Pattern::parse(args.bytes()?));
                    check_permission(cx, args, "GET")?;
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(options)
    }

    /// What the result has for each element.
    pub fn gets(&self) -> &[Pattern<'a>] {
        if self.gets.is_empty() {
            &[Pattern::Element]
        } else {
            &self.gets
        }
    }

    /// Whether elements of equal weight stay in their order. Otherwise their bytes decide.
    pub fn keeps_ties(&self) -> bool {
        self.alphabetic && self.by.is_some()
    }

    /// The places that `LIMIT` selects among `len`.
    pub fn window(&self, len: usize) -> Range<usize> {
        let start = self.offset.min(len);
        start..start + self.count.unwrap_or(len).min(len - start)
    }
}

/// A pattern can name any key.
fn check_permission(cx: &Context, args: &Args, option: &str) -> Outcome {
    if cx.may_read_all_keys(args) {
        return Ok(());
    }
    Err(format!("ERR {option} option of SORT denied due to insufficient ACL permissions.").into())
}
