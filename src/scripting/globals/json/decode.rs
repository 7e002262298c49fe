//! `cjson.decode`.

use std::borrow::Cow;

use super::{Setting, require_one_argument};
use crate::scripting::arguments::ONE_VALUE;
use crate::scripting::vm::{Fault, Outcome, Returns, Stack};
use crate::text::number::parse_f64;
use crate::text::until_nul;

pub fn decode(lua: &mut Stack) -> Outcome<Returns> {
    require_one_argument(lua)?;
    let text = lua.string_argument(1)?;
    if let [0, _, ..] | [_, 0, ..] = text {
        return Err("JSON parser does not support UTF-16 or UTF-32".into());
    }
    lua.spend_on_bytes(text.len())?;
    // A string with escapes is decoded into a buffer first.
    lua.probe(text.len())?;
    let mut decoder = Decoder {
        text: until_nul(text),
        at: 0,
        token_start: 0,
        max_depth: Setting::DecodeDepth.get(lua)?,
        allows_invalid_numbers: Setting::DecodeInvalidNumbers.get(lua)? == 1,
    };
    let first = decoder.token();
    decoder.value(lua, first, 0)?;
    match decoder.token() {
        Token::End => ONE_VALUE,
        token => Err(decoder.unexpected("the end", &token)),
    }
}

enum Token<'a> {
    Punctuation(u8),
    String(Cow<'a, [u8]>),
    Number(f64),
    Boolean(bool),
    Null,
    End,
    Invalid(&'static str),
}

struct Decoder<'a> {
    text: &'a [u8],
    at: usize,
    /// Where an error about the last token points.
    token_start: usize,
    max_depth: i32,
    allows_invalid_numbers: bool,
}

impl<'a> Decoder<'a> {
    fn value(&mut self, lua: &mut Stack, token: Token, depth: i32) -> Outcome {
        match token {
            Token::String(bytes) => lua.push_bytes(bytes),
            Token::Number(number) => lua.push_number(number),
            Token::Boolean(value) => lua.push_boolean(value),
            Token::Null => lua.push_null(),
            Token::Punctuation(b'[' | b'{') if depth >= self.max_depth || !lua.can_nest(2) => {
                Err(format!(
                    "Found too many nested data structures ({}) at character {}",
                    depth + 1,
                    self.at
                )
                .into())
            }
            Token::Punctuation(b'[') => self.array(lua, depth + 1),
            Token::Punctuation(b'{') => self.object(lua, depth + 1),
            token => Err(self.unexpected("value", &token)),
        }
    }

    fn array(&mut self, lua: &mut Stack, depth: i32) -> Outcome {
        let table = lua.push_table(0)?;
        let mut token = self.token();
        let mut index = 0;
        if let Token::Punctuation(b']') = token {
            return Ok(());
        }
        loop {
            index += 1;
            self.value(lua, token, depth)?;
            lua.set_element(table, index)?;
            token = match self.token() {
                Token::Punctuation(b']') => return Ok(()),
                Token::Punctuation(b',') => self.token(),
                token => return Err(self.unexpected("comma or array end", &token)),
            };
        }
    }

    fn object(&mut self, lua: &mut Stack, depth: i32) -> Outcome {
        let table = lua.push_table(0)?;
        let mut token = self.token();
        if let Token::Punctuation(b'}') = token {
            return Ok(());
        }
        loop {
            let Token::String(key) = token else {
                return Err(self.unexpected("object key string", &token));
            };
            lua.push_bytes(key)?;
            let value = match self.token() {
                Token::Punctuation(b':') => self.token(),
                token => return Err(self.unexpected("colon", &token)),
            };
            self.value(lua, value, depth)?;
            lua.set(table)?;
            token = match self.token() {
                Token::Punctuation(b'}') => return Ok(()),
                Token::Punctuation(b',') => self.token(),
                token => return Err(self.unexpected("comma or object end", &token)),
            };
        }
    }

    #[cold]
    fn unexpected(&self, expected: &str, token: &Token) -> Fault {
        let found = match token {
            Token::Punctuation(b'{') => "T_OBJ_BEGIN",
            Token::Punctuation(b'}') => "T_OBJ_END",
            Token::Punctuation(b'[') => "T_ARR_BEGIN",
            Token::Punctuation(b']') => "T_ARR_END",
            Token::Punctuation(b':') => "T_COLON",
            Token::Punctuation(_) => "T_COMMA",
            Token::String(_) => "T_STRING",
            Token::Number(_) => "T_NUMBER",
            Token::Boolean(_) => "T_BOOLEAN",
            Token::Null => "T_NULL",
            Token::End => "T_END",
            Token::Invalid(problem) => problem,
        };
        format!(
            "Expected {expected} but found {found} at character {}",
            self.token_start + 1
        )
        .into()
    }

    fn rest(&self) -> &'a [u8] {
        &self.text[self.at..]
    }

    fn token(&mut self) -> Token<'a> {
        self.at += self
            .rest()
            .iter()
            .take_while(|byte| b" \t\r\n".contains(byte))
            .count();
        self.token_start = self.at;
        let (token, len) = match self.rest() {
            [] => (Token::End, 0),
            [byte @ (b'{' | b'}' | b'[' | b']' | b':' | b','), ..] => {
                (Token::Punctuation(*byte), 1)
            }
            [b'"', ..] => return self.string(),
            rest if rest.starts_with(b"true") => (Token::Boolean(true), 4),
            rest if rest.starts_with(b"false") => (Token::Boolean(false), 5),
            rest if rest.starts_with(b"null") => (Token::Null, 4),
            rest @ [b'-' | b'0'..=b'9', ..] => match scan_number(rest) {
                Some((number, len)) if self.allows_invalid_numbers || !is_extension(rest) => {
                    (Token::Number(number), len)
                }
                _ => (Token::Invalid("invalid number"), 0),
            },
            rest if self.allows_invalid_numbers && is_extension(rest) => scan_number(rest)
                .map_or((Token::Invalid("invalid number"), 0), |(number, len)| {
                    (Token::Number(number), len)
                }),
            _ => (Token::Invalid("invalid token"), 0),
        };
        self.at += len;
        token
    }

    fn string(&mut self) -> Token<'a> {
        let mut unescaped = Vec::new();
        self.at += 1;
        let problem = loop {
            let rest = self.rest();
            let (plain, rest) =
                rest.split_at(memchr::memchr2(b'"', b'\\', rest).unwrap_or(rest.len()));
            self.at += plain.len();
            let (character, len) = match rest {
                [] => break "unexpected end of string",
                [b'"', ..] => {
                    self.at += 1;
                    if unescaped.is_empty() {
                        return Token::String(plain.into());
                    }
                    unescaped.extend_from_slice(plain);
                    return Token::String(unescaped.into());
                }
                [_, byte @ (b'"' | b'\\' | b'/'), ..] => (char::from(*byte), 2),
                [_, b'b', ..] => ('\x08', 2),
                [_, b'f', ..] => ('\x0c', 2),
                [_, b'n', ..] => ('\n', 2),
                [_, b'r', ..] => ('\r', 2),
                [_, b't', ..] => ('\t', 2),
                [_, b'u', ..] => match unicode_escape(rest) {
                    Some(escape) => escape,
                    None => break "invalid unicode escape code",
                },
                _ => break "invalid escape code",
            };
            if unescaped.is_empty() {
                unescaped.reserve_exact(plain.len() + len_to_closing_quote(rest));
            }
            unescaped.extend_from_slice(plain);
            unescaped.extend(character.encode_utf8(&mut [0; 4]).bytes());
            self.at += len;
        };
        self.token_start = self.at;
        Token::Invalid(problem)
    }
}

/// The rest of a string takes no more than this once it is decoded.
fn len_to_closing_quote(text: &[u8]) -> usize {
    let mut len = 0;
    while let Some(offset) = text
        .get(len..)
        .and_then(|rest| memchr::memchr2(b'"', b'\\', rest))
    {
        len += offset;
        if text[len] == b'"' {
            return len;
        }
        len += 2;
    }
    text.len()
}

/// The character of a `\u` escape or a pair of them, and their length.
fn unicode_escape(text: &[u8]) -> Option<(char, usize)> {
    const LEN: usize = 6;
    let units = text.chunks_exact(LEN).map_while(|escape| {
        let mut digits = escape
            .strip_prefix(b"\\u")?
            .iter()
            .map(|&digit| char::from(digit).to_digit(16));
        digits.try_fold(0, |unit, digit| Some(unit << 4 | digit? as u16))
    });
    let character = char::decode_utf16(units).next()?.ok()?;
    Some((character, LEN * character.len_utf16()))
}

fn starts_with_word(text: &[u8], word: &str) -> bool {
    text.get(..word.len())
        .is_some_and(|start| start.eq_ignore_ascii_case(word.as_bytes()))
}

/// Whether the text starts like a number that C reads and JSON does not have.
fn is_extension(text: &[u8]) -> bool {
    let unsigned = text.strip_prefix(b"-").unwrap_or(text);
    text.starts_with(b"+")
        || matches!(unsigned, [b'0', b'x' | b'X' | b'0'..=b'9', ..])
        || starts_with_word(unsigned, "inf")
        || starts_with_word(unsigned, "nan")
}

/// The number that C's `strtod` finds at the start of `text`, and its length.
fn scan_number(text: &[u8]) -> Option<(f64, usize)> {
    let sign_len = |at: usize| usize::from(matches!(text.get(at), Some(b'+' | b'-')));
    let digits_end = |at: usize, radix| {
        at + text[at..]
            .iter()
            .take_while(|&&byte| char::from(byte).is_digit(radix))
            .count()
    };
    let start = sign_len(0);
    let is_hex =
        matches!(text[start..], [b'0', b'x' | b'X', digit, ..] if digit.is_ascii_hexdigit());
    let word = ["infinity", "inf", "nan"]
        .into_iter()
        .find(|word| starts_with_word(&text[start..], word));
    let end = word.map(|word| start + word.len()).unwrap_or_else(|| {
        let (first_digit, radix, exponent_mark) = if is_hex {
            (start + 2, 16, b'p')
        } else {
            (start, 10, b'e')
        };
        let mut end = digits_end(first_digit, radix);
        if text.get(end) == Some(&b'.') {
            end = digits_end(end + 1, radix);
        }
        if text
            .get(end)
            .is_some_and(|byte| byte.to_ascii_lowercase() == exponent_mark)
        {
            let exponent = end + 1 + sign_len(end + 1);
            let exponent_end = digits_end(exponent, 10);
            if exponent_end > exponent {
                end = exponent_end;
            }
        }
        end
    });
    let number = if is_hex {
        parse_f64(&text[..end])
    } else {
        str::from_utf8(&text[..end]).ok()?.parse().ok()
    };
    Some((number?, end))
}
