use std::fmt;

use respd::resp::{ReplyError, ReplyVisitor, parse_reply};

/// A reply with its exact type. It displays in the notation of the transcripts.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reply {
    Status(String),
    Error(String),
    Integer(i64),
    Bulk(Vec<u8>),
    /// RESP2's null bulk string, or RESP3's null.
    Nil,
    NilArray,
    Boolean(bool),
    Double(String),
    BigNumber(String),
    Verbatim(String),
    Array(Vec<Reply>),
    /// Keys and values in turn.
    Map(Vec<Reply>),
    Set(Vec<Reply>),
    Push(Vec<Reply>),
    Attribute(Vec<Reply>),
}

impl Reply {
    /// The first reply in `bytes`, and its length.
    pub fn parse(bytes: &[u8]) -> Result<(Self, usize), ReplyError> {
        let len = parse_reply(bytes, &mut ())?;
        let mut builder = Builder { open: Vec::new() };
        builder.open(Self::Array);
        parse_reply(bytes, &mut builder)?;
        let mut values = builder.open.remove(0).items;
        // There are several if attributes came first.
        let reply = if values.len() == 1 {
            values.remove(0)
        } else {
            Self::Array(values)
        };
        Ok((reply, len))
    }

    #[track_caller]
    pub fn integer(&self) -> i64 {
        let Self::Integer(number) = self else {
            panic!("not an integer: {self}")
        };
        *number
    }

    #[track_caller]
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Bulk(bytes) => bytes,
            Self::Status(text) | Self::Verbatim(text) | Self::Double(text) => text.as_bytes(),
            _ => panic!("not a string: {self}"),
        }
    }

    #[track_caller]
    pub fn text(&self) -> String {
        lossy(self.bytes())
    }

    #[track_caller]
    pub fn items(&self) -> &[Self] {
        let (Self::Array(items) | Self::Map(items) | Self::Set(items) | Self::Push(items)) = self
        else {
            panic!("not an aggregate: {self}")
        };
        items
    }

    /// The value of a key in a map, or in an array that stands for one.
    pub fn field(&self, name: &str) -> Option<&Self> {
        self.items()
            .chunks(2)
            .find(|pair| pair[0].bytes() == name.as_bytes())
            .map(|pair| &pair[1])
    }

    /// Compares with a transcript's expectation, in which `<any>` stands for any text.
    pub fn matches(&self, expected: &str) -> bool {
        let text = self.to_string();
        let Some((head, rest)) = expected.split_once("<any>") else {
            return text == expected;
        };
        let (middle, tail) = rest.rsplit_once("<any>").unwrap_or(("", rest));
        let inner = text
            .strip_prefix(head)
            .and_then(|text| text.strip_suffix(tail));
        inner
            .and_then(|inner| {
                middle
                    .split("<any>")
                    .try_fold(inner, |left, part| Some(left.split_once(part)?.1))
            })
            .is_some()
    }
}

fn lossy(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

impl fmt::Display for Reply {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list = |items: &[Self]| {
            items
                .iter()
                .map(Self::to_string)
                .collect::<Vec<_>>()
                .join(", ")
        };
        let pairs = |items: &[Self]| {
            items
                .chunks(2)
                .map(|pair| format!("{}: {}", pair[0], pair[1]))
                .collect::<Vec<_>>()
                .join(", ")
        };
        match self {
            Self::Status(text) => write!(out, "+{text}"),
            Self::Error(text) => write!(out, "-{text}"),
            Self::Integer(number) => write!(out, "{number}"),
            Self::Bulk(bytes) => write!(
                out,
                "\"{}\"",
                bytes.escape_ascii().to_string().replace("\\'", "'")
            ),
            Self::Nil => write!(out, "nil"),
            Self::NilArray => write!(out, "nil-array"),
            Self::Boolean(value) => write!(out, "{value}"),
            Self::Double(text) => write!(out, "double({text})"),
            Self::BigNumber(digits) => write!(out, "big({digits})"),
            Self::Verbatim(text) => write!(out, "verbatim({text:?})"),
            Self::Array(items) => write!(out, "[{}]", list(items)),
            Self::Set(items) => write!(out, "set[{}]", list(items)),
            Self::Push(items) => write!(out, "push[{}]", list(items)),
            Self::Map(items) => write!(out, "{{{}}}", pairs(items)),
            Self::Attribute(items) => write!(out, "attribute{{{}}}", pairs(items)),
        }
    }
}

impl fmt::Debug for Reply {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

type Aggregate = fn(Vec<Reply>) -> Reply;

/// An aggregate whose elements are arriving.
struct Open {
    aggregate: Aggregate,
    items: Vec<Reply>,
}

struct Builder {
    /// The innermost is last.
    open: Vec<Open>,
}

impl Builder {
    fn add(&mut self, reply: Reply) {
        self.open.last_mut().unwrap().items.push(reply);
    }

    fn open(&mut self, aggregate: Aggregate) {
        self.open.push(Open {
            aggregate,
            items: Vec::new(),
        });
    }
}

macro_rules! visit {
    ($($method:ident($($argument:ident: $type:ty),*) => $action:ident($value:expr);)*) => {
        $(fn $method(&mut self $(, $argument: $type)*) { self.$action($value) })*
    };
}

impl ReplyVisitor<'_> for Builder {
    visit! {
        status(text: &[u8]) => add(Reply::Status(lossy(text)));
        error(text: &[u8]) => add(Reply::Error(lossy(text)));
        blob_error(text: &[u8]) => add(Reply::Error(lossy(text)));
        integer(number: i64) => add(Reply::Integer(number));
        bulk(bytes: &[u8]) => add(Reply::Bulk(bytes.to_vec()));
        null_bulk() => add(Reply::Nil);
        null() => add(Reply::Nil);
        null_array() => add(Reply::NilArray);
        boolean(value: bool) => add(Reply::Boolean(value));
        double(number: f64) => add(Reply::Double(number.to_string()));
        big_number(digits: &[u8]) => add(Reply::BigNumber(lossy(digits)));
        verbatim(_format: [u8; 3], text: &[u8]) => add(Reply::Verbatim(lossy(text)));
        array(_len: usize) => open(Reply::Array);
        map(_pairs: usize) => open(Reply::Map);
        set(_len: usize) => open(Reply::Set);
        push(_len: usize) => open(Reply::Push);
        attribute(_pairs: usize) => open(Reply::Attribute);
    }

    fn end(&mut self) {
        let Open { aggregate, items } = self.open.pop().unwrap();
        self.add(aggregate(items));
    }
}
