//! Lua's patterns. Lua's own matcher recurses without limit and cannot be interrupted.
//!
//! A pattern is compiled to a list of items. It has no alternatives, so each capture belongs to fixed
//! items, and backtracking only ever changes the length of a repetition.

use std::ops::Range;

use crate::scripting::vm::{Outcome, Stack};
use crate::text::until_nul;

const MAX_CAPTURES: usize = 32;

#[derive(Clone, Copy, Default)]
struct ByteSet([u64; 4]);

/// The set of the bytes that match a Rust pattern, made at compile time.
macro_rules! bytes {
    ($members:pat) => {
        const {
            let mut set = ByteSet([0; 4]);
            let mut byte = 0usize;
            while byte < 256 {
                set.0[byte / 64] |= (matches!(byte as u8, $members) as u64) << (byte % 64);
                byte += 1;
            }
            set
        }
    };
}

impl ByteSet {
    fn of(byte: u8) -> Self {
        let mut set = Self::default();
        set.0[usize::from(byte / 64)] = 1 << (byte % 64);
        set
    }

    /// What `%` and this byte stand for.
    fn escaped(byte: u8) -> Self {
        let class = match byte.to_ascii_lowercase() {
            b'a' => bytes!(b'a'..=b'z' | b'A'..=b'Z'),
            b'c' => bytes!(..0x20 | 0x7f),
            b'd' => bytes!(b'0'..=b'9'),
            b'l' => bytes!(b'a'..=b'z'),
            b'p' => bytes!(b'!'..=b'/' | b':'..=b'@' | b'['..=b'`' | b'{'..=b'~'),
            b's' => bytes!(b'\t'..=b'\r' | b' '),
            b'u' => bytes!(b'A'..=b'Z'),
            b'w' => bytes!(b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9'),
            b'x' => bytes!(b'a'..=b'f' | b'A'..=b'F' | b'0'..=b'9'),
            b'z' => Self::of(0),
            _ => return Self::of(byte),
        };
        if byte.is_ascii_uppercase() {
            class.complement()
        } else {
            class
        }
    }

    /// What is listed between brackets.
    fn listed(mut list: &[u8]) -> Self {
        let mut set = Self::default();
        loop {
            let (members, rest) = match list {
                [] => return set,
                // A range has taken the `%` before this one, so it escapes the closing bracket.
                [b'%'] => return set.union(Self::of(b']')),
                [b'%', byte, rest @ ..] => (Self::escaped(*byte), rest),
                [low, b'-', high, rest @ ..] => (
                    (*low..=*high)
                        .map(Self::of)
                        .fold(Self::default(), Self::union),
                    rest,
                ),
                [byte, rest @ ..] => (Self::of(*byte), rest),
            };
            set = set.union(members);
            list = rest;
        }
    }

    fn union(self, other: Self) -> Self {
        Self(std::array::from_fn(|index| self.0[index] | other.0[index]))
    }

    fn complement(self) -> Self {
        Self(self.0.map(|bits| !bits))
    }

    #[inline]
    fn contains(&self, byte: u8) -> bool {
        self.0[usize::from(byte / 64)] >> (byte % 64) & 1 == 1
    }
}

enum Item {
    One(ByteSet),
    /// As many as there are, up to `max`, and then fewer.
    Greedy {
        set: ByteSet,
        min: u8,
        max: u32,
    },
    /// None, and then more.
    Lazy(ByteSet),
    StartCapture(usize),
    EndCapture(usize),
    SameAsCapture(usize),
    Balanced(u8, u8),
    Frontier(ByteSet),
    AtEnd,
    /// As in Lua, a fault counts only once a match gets that far.
    Malformed(&'static str),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CaptureKind {
    Text,
    Position,
    Unfinished,
}

pub struct Capture {
    pub kind: CaptureKind,
    pub range: Range<usize>,
}

/// A repetition that can still end elsewhere.
struct Choice {
    item: usize,
    end: usize,
    shortest_end: usize,
}

pub struct Matcher<'a> {
    pub subject: &'a [u8],
    /// Those of the last match.
    pub captures: Vec<Capture>,
    items: Vec<Item>,
    choices: Vec<Choice>,
}

impl<'a> Matcher<'a> {
    /// A `^` at the start is the caller's business.
    pub fn new(lua: &Stack, subject: &'a [u8], pattern: &[u8]) -> Outcome<Self> {
        let mut pattern = until_nul(pattern);
        lua.reserve(pattern.len() * (size_of::<Item>() + size_of::<Choice>()))?;
        let items = Vec::with_capacity(pattern.len());
        let mut matcher = Self {
            subject,
            captures: Vec::new(),
            items,
            choices: Vec::new(),
        };
        while !pattern.is_empty() {
            let (item, rest) = matcher
                .parse_item(pattern)
                .unwrap_or_else(|fault| (Item::Malformed(fault), &[]));
            matcher.items.push(item);
            pattern = rest;
        }
        Ok(matcher)
    }

    pub fn memory_usage(&self) -> usize {
        self.items.capacity() * size_of::<Item>() + self.choices.capacity() * size_of::<Choice>()
    }

    fn parse_item<'p>(&mut self, pattern: &'p [u8]) -> Result<(Item, &'p [u8]), &'static str> {
        Ok(match pattern {
            [b'(', b')', rest @ ..] => (self.add_capture(CaptureKind::Position)?, rest),
            [b'(', rest @ ..] => (self.add_capture(CaptureKind::Unfinished)?, rest),
            [b')', rest @ ..] => {
                let open = self
                    .captures
                    .iter()
                    .rposition(|capture| capture.kind == CaptureKind::Unfinished);
                let index = open.ok_or("invalid pattern capture")?;
                self.captures[index].kind = CaptureKind::Text;
                (Item::EndCapture(index), rest)
            }
            [b'$'] => (Item::AtEnd, &[]),
            [b'%', b'b', open, close, rest @ ..] => (Item::Balanced(*open, *close), rest),
            [b'%', b'b', ..] => return Err("unbalanced pattern"),
            [b'%', b'f', b'[', rest @ ..] => {
                parse_brackets(rest).map(|(set, rest)| (Item::Frontier(set), rest))?
            }
            [b'%', b'f', ..] => return Err("missing '[' after '%f' in pattern"),
            [b'%', digit @ b'0'..=b'9', rest @ ..] => {
                let index = usize::from(digit.wrapping_sub(b'1'));
                let capture = self
                    .captures
                    .get(index)
                    .filter(|capture| capture.kind != CaptureKind::Unfinished);
                if capture.is_none() {
                    return Err("invalid capture index");
                }
                (Item::SameAsCapture(index), rest)
            }
            _ => match parse_set(pattern)? {
                (set, [b'?', rest @ ..]) => (
                    Item::Greedy {
                        set,
                        min: 0,
                        max: 1,
                    },
                    rest,
                ),
                (set, [b'*', rest @ ..]) => (
                    Item::Greedy {
                        set,
                        min: 0,
                        max: u32::MAX,
                    },
                    rest,
                ),
                (set, [b'+', rest @ ..]) => (
                    Item::Greedy {
                        set,
                        min: 1,
                        max: u32::MAX,
                    },
                    rest,
                ),
                (set, [b'-', rest @ ..]) => (Item::Lazy(set), rest),
                (set, rest) => (Item::One(set), rest),
            },
        })
    }

    fn add_capture(&mut self, kind: CaptureKind) -> Result<Item, &'static str> {
        if self.captures.len() == MAX_CAPTURES {
            return Err("too many captures");
        }
        self.captures.push(Capture { kind, range: 0..0 });
        Ok(Item::StartCapture(self.captures.len() - 1))
    }

    /// The first match that starts at `from`, or later unless `is_anchored`.
    pub fn find(
        &mut self,
        lua: &Stack,
        from: usize,
        is_anchored: bool,
    ) -> Outcome<Option<Range<usize>>> {
        for start in from..=if is_anchored {
            from
        } else {
            self.subject.len()
        } {
            if let Some(end) = self.match_at(lua, start)? {
                return Ok(Some(start..end));
            }
        }
        Ok(None)
    }

    /// Where a match that starts at `at` ends.
    fn match_at(&mut self, lua: &Stack, mut at: usize) -> Outcome<Option<usize>> {
        self.choices.clear();
        let mut item = 0;
        while item < self.items.len() {
            let next = self
                .advance(lua, item, at)?
                .map(|end| (item, end))
                .or_else(|| self.backtrack());
            let Some((matched, end)) = next else {
                return Ok(None);
            };
            item = matched + 1;
            at = end;
        }
        Ok(Some(at))
    }

    /// Where an item's first try ends.
    #[inline]
    fn advance(&mut self, lua: &Stack, item: usize, at: usize) -> Outcome<Option<usize>> {
        lua.spend(1)?;
        let rest = &self.subject[at..];
        let len = match self.items[item] {
            Item::One(set) => rest.first().filter(|&&byte| set.contains(byte)).map(|_| 1),
            Item::Greedy { set, min, max } => {
                let len = rest
                    .iter()
                    .take(max as usize)
                    .take_while(|&&byte| set.contains(byte))
                    .count();
                lua.spend(len)?;
                if len > min.into() {
                    self.choices.push(Choice {
                        item,
                        end: at + len,
                        shortest_end: at + usize::from(min),
                    });
                }
                (len >= min.into()).then_some(len)
            }
            Item::Lazy(_) => {
                self.choices.push(Choice {
                    item,
                    end: at,
                    shortest_end: at,
                });
                Some(0)
            }
            Item::StartCapture(index) => {
                self.captures[index].range.start = at;
                Some(0)
            }
            Item::EndCapture(index) => {
                self.captures[index].range.end = at;
                Some(0)
            }
            Item::SameAsCapture(index) => {
                let Capture { kind, range } = &self.captures[index];
                lua.spend_on_bytes(range.len())?;
                (*kind == CaptureKind::Text && rest.starts_with(&self.subject[range.clone()]))
                    .then(|| range.len())
            }
            Item::Balanced(open, _) if rest.first() != Some(&open) => None,
            Item::Balanced(_, close) => {
                let len = balanced_len(rest, close);
                lua.spend(len.unwrap_or(rest.len()))?;
                len
            }
            Item::Frontier(set) => {
                let is_in = |byte: Option<&u8>| set.contains(byte.copied().unwrap_or(0));
                (!is_in(self.subject[..at].last()) && is_in(rest.first())).then_some(0)
            }
            Item::AtEnd => rest.is_empty().then_some(0),
            Item::Malformed(fault) => return Err(fault.into()),
        };
        Ok(len.map(|len| at + len))
    }

    /// The latest repetition that has another try, and where that ends.
    fn backtrack(&mut self) -> Option<(usize, usize)> {
        loop {
            let choice = self.choices.last_mut()?;
            let next_end = match self.items[choice.item] {
                Item::Lazy(set) => self
                    .subject
                    .get(choice.end)
                    .filter(|&&byte| set.contains(byte))
                    .map(|_| choice.end + 1),
                _ => (choice.end > choice.shortest_end).then(|| choice.end - 1),
            };
            if let Some(end) = next_end {
                choice.end = end;
                return Some((choice.item, end));
            }
            self.choices.pop();
        }
    }
}

fn parse_set(pattern: &[u8]) -> Result<(ByteSet, &[u8]), &'static str> {
    match pattern {
        [] | [b'%'] => Err("malformed pattern (ends with '%')"),
        [b'%', byte, rest @ ..] => Ok((ByteSet::escaped(*byte), rest)),
        [b'.', rest @ ..] => Ok((ByteSet::default().complement(), rest)),
        [b'[', rest @ ..] => parse_brackets(rest),
        [byte, rest @ ..] => Ok((ByteSet::of(*byte), rest)),
    }
}

/// Reads what follows a `[`. The first member may be a `]`.
fn parse_brackets(pattern: &[u8]) -> Result<(ByteSet, &[u8]), &'static str> {
    let is_negated = pattern.starts_with(b"^");
    let list = if is_negated { &pattern[1..] } else { pattern };
    let mut len = 0;
    while len == 0 || list.get(len) != Some(&b']') {
        let byte = *list.get(len).ok_or("malformed pattern (missing ']')")?;
        len += if byte == b'%' { 2 } else { 1 };
    }
    let set = ByteSet::listed(&list[..len]);
    Ok((
        if is_negated { set.complement() } else { set },
        &list[len + 1..],
    ))
}

/// The length up to the `close` that balances the first byte.
fn balanced_len(text: &[u8], close: u8) -> Option<usize> {
    let (&open, inside) = text.split_first()?;
    let mut depth = 1usize;
    for (index, &byte) in inside.iter().enumerate() {
        if byte == close {
            depth -= 1;
        } else if byte == open {
            depth += 1;
        }
        if depth == 0 {
            return Some(index + 2);
        }
    }
    None
}
