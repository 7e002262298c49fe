//! The shell-like quoting of inline requests, configuration lines and `MONITOR`.

/// Splits a line into words. `None` means that a quote is open, or is not followed by a space.
pub fn split(line: &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut rest = super::until_nul(line);
    let mut words = Vec::new();
    loop {
        let Some(start) = rest.iter().position(|&byte| !is_space(byte)) else {
            return Some(words);
        };
        rest = &rest[start..];
        let bare = rest
            .iter()
            .position(|byte| b" \n\r\t\"'".contains(byte))
            .unwrap_or(rest.len());
        let mut word = rest[..bare].to_vec();
        rest = match &rest[bare..] {
            [quote @ (b'"' | b'\''), quoted @ ..] => unquote(*quote, quoted, &mut word)?,
            after => after,
        };
        words.push(word);
    }
}

fn is_space(byte: u8) -> bool {
    byte.is_ascii_whitespace() || byte == 0x0b
}

/// Appends the text up to the closing `quote` to `word`, and returns what follows.
fn unquote<'a>(quote: u8, mut rest: &'a [u8], word: &mut Vec<u8>) -> Option<&'a [u8]> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16).map(|digit| digit as u8);
    loop {
        let (byte, tail) = match (quote, rest) {
            (b'"', [b'\\', b'x', high, low, tail @ ..])
                if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() =>
            {
                (digit(high)? * 16 + digit(low)?, tail)
            }
            (b'"', [b'\\', letter, tail @ ..]) => (unescape(*letter), tail),
            (b'\'', [b'\\', b'\'', tail @ ..]) => (b'\'', tail),
            (_, [byte, tail @ ..]) if *byte == quote => {
                let ends_word = tail.first().is_none_or(|&next| is_space(next));
                return ends_word.then_some(tail);
            }
            (_, [byte, tail @ ..]) => (*byte, tail),
            (_, []) => return None,
        };
        word.push(byte);
        rest = tail;
    }
}

/// A byte that is written as a backslash and a letter.
struct Escape {
    byte: u8,
    letter: u8,
}

impl Escape {
    const fn new(byte: u8, letter: u8) -> Self {
        Self { byte, letter }
    }
}

const ESCAPES: [Escape; 7] = [
    Escape::new(b'\n', b'n'),
    Escape::new(b'\r', b'r'),
    Escape::new(b'\t', b't'),
    Escape::new(7, b'a'),
    Escape::new(8, b'b'),
    Escape::new(b'"', b'"'),
    Escape::new(b'\\', b'\\'),
];

/// A letter without a meaning stands for itself.
fn unescape(letter: u8) -> u8 {
    match ESCAPES.iter().find(|escape| escape.letter == letter) {
        Some(escape) => escape.byte,
        None => letter,
    }
}

/// `word` in double quotes and printable ASCII, as [`split`] reads it back.
pub fn quote(word: &[u8]) -> String {
    let mut quoted = String::from('"');
    for &byte in word {
        match ESCAPES.iter().find(|escape| escape.byte == byte) {
            Some(escape) => quoted.extend(['\\', char::from(escape.letter)]),
            None if matches!(byte, b' '..=b'~') => quoted.push(char::from(byte)),
            None => quoted.push_str(&format!("\\x{byte:02x}")),
        }
    }
    quoted + "\""
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_split_as_in_redis() {
        let words = split(br#" set	"a b\x41\n" 'it\'s\n' x"y" "" "#).unwrap();
        assert_eq!(words, [&b"set"[..], b"a bA\n", b"it's\\n", b"xy", b""]);
        for line in ["\"open", "'open", "\"a\"b", "'a'b", "\"a\\"] {
            assert_eq!(split(line.as_bytes()), None, "{line}");
        }
    }

    #[test]
    fn every_byte_survives_quoting() {
        let word: Vec<u8> = (0..=255).collect();
        assert_eq!(split(quote(&word).as_bytes()).unwrap(), [word]);
    }
}
