//! The notation for a command's arguments, from which `HELP` and `COMMAND DOCS` are made.
//!
//! | Notation | Meaning |
//! |---|---|
//! | `NX`, `*` | A literal word: anything that does not start with a lower-case letter |
//! | `value`, `count:int` | An argument. Types: `key`, `int`, `double`, `time`, `pattern`; `key` alone is a key |
//! | `[ ]`, `( )` | An optional group, and a required one |
//! | `a \| b` | One of several |
//! | `...` | The item before it repeats |

use std::iter::Peekable;

pub struct Argument {
    pub name: String,
    /// The literal word that comes before it, or that it is.
    pub token: Option<&'static str>,
    pub shape: Shape,
    pub optional: bool,
    pub multiple: bool,
    /// Whether the token repeats too.
    pub multiple_token: bool,
}

pub enum Shape {
    /// With the type's name in `COMMAND DOCS`.
    Leaf(&'static str),
    OneOf(Vec<Argument>),
    Block(Vec<Argument>),
}

pub const PURE_TOKEN: &str = "pure-token";

pub fn parse(syntax: &'static str) -> Vec<Argument> {
    sequence(&mut symbols(syntax).peekable())
}

/// The syntax as people read it, without types.
pub fn display(syntax: &str) -> String {
    let mut text = syntax.to_owned();
    for annotation in [":key", ":int", ":double", ":time", ":pattern"] {
        text = text.replace(annotation, "");
    }
    text
}

fn symbols(mut rest: &'static str) -> impl Iterator<Item = &'static str> {
    std::iter::from_fn(move || {
        rest = rest.trim_start();
        let word_len = rest
            .find(['[', ']', '(', ')', '|', ' ', '.'])
            .unwrap_or(rest.len());
        let len = if rest.starts_with("...") {
            3
        } else {
            word_len.max(1)
        };
        let (symbol, after) = rest.split_at_checked(len)?;
        rest = after;
        Some(symbol)
    })
}

fn sequence(symbols: &mut Peekable<impl Iterator<Item = &'static str>>) -> Vec<Argument> {
    let mut items: Vec<Argument> = Vec::new();
    while let Some(symbol) = symbols.next_if(|symbol| !["]", ")", "|"].contains(symbol)) {
        let mut item = match symbol {
            "[" | "(" => group(symbols),
            word => leaf(word),
        };
        if symbol == "[" {
            item.optional = true;
        }
        if symbols.next_if_eq(&"...").is_some() {
            item.multiple = true;
            item.multiple_token = item.token.is_some();
        }
        let is_bare_token =
            |item: &mut Argument| matches!(item.shape, Shape::Leaf(PURE_TOKEN)) && !item.optional;
        if !item.optional && item.token.is_none() {
            item.token = items
                .pop_if(is_bare_token)
                .and_then(|literal| literal.token);
        }
        items.push(item);
    }
    items
}

fn group(symbols: &mut Peekable<impl Iterator<Item = &'static str>>) -> Argument {
    let mut choices = vec![combine(sequence(symbols), Shape::Block, "-")];
    while symbols.next() == Some("|") {
        choices.push(combine(sequence(symbols), Shape::Block, "-"));
    }
    combine(choices, Shape::OneOf, "-or-")
}

fn combine(parts: Vec<Argument>, shape: fn(Vec<Argument>) -> Shape, separator: &str) -> Argument {
    match <[Argument; 1]>::try_from(parts) {
        Ok([only]) => only,
        Err(parts) => {
            let name = parts
                .iter()
                .map(|part| &*part.name)
                .collect::<Vec<_>>()
                .join(separator);
            plain(name, None, shape(parts))
        }
    }
}

fn leaf(word: &'static str) -> Argument {
    if !word.starts_with(|letter: char| letter.is_ascii_lowercase()) {
        return plain(word.to_lowercase(), Some(word), Shape::Leaf(PURE_TOKEN));
    }
    let (name, kind) = word.split_once(':').unwrap_or((word, word));
    let kind = match kind {
        "key" => "key",
        "int" => "integer",
        "double" => "double",
        "time" => "unix-time",
        "pattern" => "pattern",
        _ => "string",
    };
    plain(name.into(), None, Shape::Leaf(kind))
}

fn plain(name: String, token: Option<&'static str>, shape: Shape) -> Argument {
    Argument {
        name,
        token,
        shape,
        optional: false,
        multiple: false,
        multiple_token: false,
    }
}
