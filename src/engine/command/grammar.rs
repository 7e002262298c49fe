//! Tells whether a request has only options that its command knows, without running it.
//!
//! A replica must know that before it applies any of a transaction. The check follows the row's
//! [`syntax`](super::syntax), but takes options in any order and any number of times: it may pass
//! a request that the handler refuses, and must never refuse one that the handler takes.

use super::syntax::{self, Argument, PURE_TOKEN, Shape};
use crate::resp::Request;
use crate::text::number::parse_i64;

pub struct Grammar(Vec<Part>);

#[derive(Clone)]
enum Part {
    Any,
    /// A number or a stream id, which no option can be mistaken for.
    Number,
    /// The number of times that the next `Repeated` part is there.
    Count,
    /// Exactly one of these words.
    Keyword(Vec<&'static str>),
    /// Any number of options.
    Options(Vec<Phrase>),
    Optional(Vec<Part>),
    Repeated(Vec<Part>),
}

/// An option's word, and what follows it.
#[derive(Clone)]
struct Phrase {
    word: &'static str,
    parts: Vec<Part>,
}

impl Grammar {
    pub fn new(notation: &'static str) -> Self {
        Self(parts_of(&syntax::parse(notation)))
    }

    /// Checks the arguments from `start` on. The error is the index of the first that does not fit.
    pub fn check(&self, request: Request, start: usize) -> Result<(), usize> {
        let mut cursor = Cursor {
            request,
            position: start,
            count: None,
            has_read_all: false,
        };
        if cursor.read_all(&self.0) && cursor.position == request.len() {
            Ok(())
        } else {
            Err(cursor.position)
        }
    }
}

/// Whether it begins with a literal word.
fn is_option(argument: &Argument) -> bool {
    argument.token.is_some()
        || match &argument.shape {
            Shape::Leaf(_) => false,
            Shape::OneOf(choices) => choices.iter().all(is_option),
            Shape::Block(items) => items.first().is_some_and(is_option),
        }
}

fn parts_of(arguments: &[Argument]) -> Vec<Part> {
    let all_phrases: Vec<_> = arguments
        .iter()
        .filter(|item| is_option(item))
        .flat_map(phrases_of)
        .collect();
    let mut parts = Vec::new();
    for (index, argument) in arguments.iter().enumerate() {
        let next_other = arguments[index + 1..]
            .iter()
            .find(|next| required_words(next).is_none());
        let precedes_value = next_other.is_some_and(|next| !is_option(next));
        if !is_option(argument) {
            parts.extend(value_parts(argument));
        } else if precedes_value && let Some(words) = required_words(argument) {
            // The value may be spelled like one of the words, as in `LINSERT key BEFORE after x`.
            parts.push(Part::Keyword(words));
        } else if !matches!(parts.last(), Some(Part::Options(_))) {
            parts.push(Part::Options(all_phrases.clone()));
        }
    }
    parts
}

/// The words of a choice such as `(BEFORE | AFTER)`.
fn required_words(argument: &Argument) -> Option<Vec<&'static str>> {
    let Shape::OneOf(choices) = &argument.shape else {
        return None;
    };
    if argument.optional || argument.token.is_some() {
        return None;
    }
    let word = |choice: &Argument| match choice.shape {
        Shape::Leaf(PURE_TOKEN) => choice.token,
        _ => None,
    };
    choices.iter().map(word).collect()
}

fn phrases_of(option: &Argument) -> Vec<Phrase> {
    match (option.token, &option.shape) {
        (Some(word), _) if option.multiple_token => vec![Phrase {
            word,
            parts: shape_parts(option),
        }],
        (Some(word), _) => vec![Phrase {
            word,
            parts: repeated_if_multiple(option),
        }],
        (None, Shape::Leaf(_)) => Vec::new(),
        (None, Shape::OneOf(choices)) => choices.iter().flat_map(phrases_of).collect(),
        (None, Shape::Block(items)) => {
            // The values belong to the first word. Options after them may also come elsewhere.
            let values_end = items
                .iter()
                .rposition(|item| !is_option(item))
                .map_or(1, |last| last + 1);
            let mut phrases = phrases_of(&items[0]);
            for phrase in &mut phrases {
                phrase.parts.extend(parts_of(&items[1..values_end]));
            }
            phrases.extend(items[values_end..].iter().flat_map(phrases_of));
            phrases
        }
    }
}

fn value_parts(argument: &Argument) -> Vec<Part> {
    let parts = repeated_if_multiple(argument);
    if argument.optional {
        vec![Part::Optional(parts)]
    } else {
        parts
    }
}

fn repeated_if_multiple(argument: &Argument) -> Vec<Part> {
    let parts = shape_parts(argument);
    if argument.multiple {
        vec![Part::Repeated(parts)]
    } else {
        parts
    }
}

fn shape_parts(argument: &Argument) -> Vec<Part> {
    let name = argument.name.as_str();
    match &argument.shape {
        Shape::Leaf(PURE_TOKEN) => Vec::new(),
        Shape::Leaf(_) if ["numkeys", "numfields", "numids"].contains(&name) => vec![Part::Count],
        Shape::Leaf("integer" | "double" | "unix-time") => vec![Part::Number],
        Shape::Leaf(_) if name == "id" || name.ends_with("-id") => vec![Part::Number],
        Shape::Leaf(_) => vec![Part::Any],
        Shape::OneOf(choices) if choices.iter().all(is_option) => {
            vec![Part::Options(choices.iter().flat_map(phrases_of).collect())]
        }
        // An id, or a symbol that stands for one.
        Shape::OneOf(_) => vec![Part::Number],
        Shape::Block(items) => parts_of(items),
    }
}

fn looks_like_number(argument: &[u8]) -> bool {
    let is_infinity = argument
        .get(..3)
        .is_some_and(|start| start.eq_ignore_ascii_case(b"inf"));
    is_infinity || !argument.first().is_some_and(u8::is_ascii_alphabetic)
}

struct Cursor<'a> {
    request: Request<'a>,
    position: usize,
    count: Option<usize>,
    /// A list of values has taken the rest, with whatever should follow it, as in `key... timeout`.
    has_read_all: bool,
}

impl Cursor<'_> {
    fn read_all(&mut self, parts: &[Part]) -> bool {
        for part in parts {
            if self.has_read_all {
                break;
            }
            if !self.read(part) {
                return false;
            }
        }
        true
    }

    fn read(&mut self, part: &Part) -> bool {
        let next = self.request.get(self.position);
        let is_word =
            |word: &str| next.is_some_and(|next| next.eq_ignore_ascii_case(word.as_bytes()));
        let fits = match part {
            Part::Any => next.is_some(),
            Part::Number => next.is_some_and(looks_like_number),
            Part::Count => {
                self.count = next
                    .and_then(parse_i64)
                    .and_then(|count| count.try_into().ok());
                self.count.is_some()
            }
            Part::Keyword(words) => words.iter().any(|word| is_word(word)),
            Part::Options(phrases) => return self.read_options(phrases),
            Part::Optional(parts) => return next.is_none() || self.read_all(parts),
            Part::Repeated(parts) => return self.read_repeated(parts),
        };
        if fits {
            self.position += 1;
        }
        fits
    }

    fn read_options(&mut self, phrases: &[Phrase]) -> bool {
        while let Some(next) = self.request.get(self.position)
            && let Some(phrase) = phrases
                .iter()
                .find(|phrase| next.eq_ignore_ascii_case(phrase.word.as_bytes()))
        {
            self.position += 1;
            if self.read_all(&phrase.parts) {
                continue;
            }
            if !self.is_overridden(phrase) {
                return false;
            }
            self.position += 1;
        }
        true
    }

    /// Whether the next argument is the number of an option that comes again. `SET` and its like
    /// parse only the last one, so an earlier one may be anything.
    fn is_overridden(&self, phrase: &Phrase) -> bool {
        let mut later = self.request.iter().skip(self.position + 1);
        matches!(phrase.parts[..], [Part::Number])
            && later.any(|word| word.eq_ignore_ascii_case(phrase.word.as_bytes()))
    }

    fn read_repeated(&mut self, parts: &[Part]) -> bool {
        if let Some(count) = self.count.take() {
            for _ in 0..count {
                if !self.read_all(parts) {
                    return false;
                }
            }
            return true;
        }
        loop {
            let start = self.position;
            if !self.read_all(parts) {
                self.has_read_all = start == self.request.len();
                return self.position == start;
            }
        }
    }
}
