//! Redis's glob patterns: `*`, `?`, `[a-z]`, `[^a]` and backslash escapes.

/// Matching gives up, as a mismatch, after this many steps beyond the first pass over both inputs.
const BACKTRACKING_STEPS: usize = 1 << 26;
/// As in Redis, a pattern that needs more separate stars than this matches nothing.
const MAX_STARS: usize = 1000;

pub fn matches(pattern: &[u8], text: &[u8]) -> bool {
    run(pattern, text, |byte| byte)
}

pub fn matches_ignoring_case(pattern: &[u8], text: &[u8]) -> bool {
    run(pattern, text, |byte| byte.to_ascii_lowercase())
}

/// Whether `pattern` is more than a literal.
pub fn has_wildcards(pattern: &[u8]) -> bool {
    pattern.iter().any(|byte| matches!(byte, b'*' | b'?' | b'[' | b'\\'))
}

/// Only the latest star is ever retried: whatever an earlier star could take, it can take too.
fn run(pattern: &[u8], text: &[u8], fold: impl Fn(u8) -> u8 + Copy) -> bool {
    if text.is_empty() {
        return pattern.is_empty();
    }
    let mut steps_left = BACKTRACKING_STEPS + pattern.len() + 2 * text.len();
    let (mut wanted, mut rest) = (pattern, text);
    let (mut retry, mut stars) = (None, 0);
    while let Some((&byte, after)) = rest.split_first() {
        if let [b'*', tail @ ..] = wanted {
            stars += usize::from(!tail.starts_with(b"*"));
            if tail.is_empty() || stars > MAX_STARS {
                return tail.is_empty();
            }
            (wanted, retry) = (tail, Some((tail, after)));
            continue;
        }
        let (matched, used) = match_one(wanted, fold(byte), fold);
        let Some(left) = steps_left.checked_sub(used) else { return false };
        steps_left = left;
        if matched {
            (wanted, rest) = (&wanted[used..], after);
        } else {
            let Some((tail, from)) = retry else { return false };
            (wanted, rest, retry) = (tail, from, Some((tail, from.get(1..).unwrap_or_default())));
        }
    }
    wanted.iter().all(|&byte| byte == b'*')
}

/// Whether the first element of `pattern` takes `byte`, and that element's length.
#[inline]
fn match_one(pattern: &[u8], byte: u8, fold: impl Fn(u8) -> u8) -> (bool, usize) {
    match pattern {
        [] => (false, 0),
        [b'?', ..] => (true, 1),
        [b'\\', literal, ..] => (fold(*literal) == byte, 2),
        [b'[', class @ ..] => {
            let negated = class.first() == Some(&b'^');
            let (mut rest, mut found) = (&class[usize::from(negated)..], false);
            loop {
                let (from, to, tail) = match rest {
                    [] => break (found != negated, pattern.len()),
                    [b']', tail @ ..] => break (found != negated, pattern.len() - tail.len()),
                    [b'\\', literal, tail @ ..] => (literal, literal, tail),
                    [from, b'-', to, tail @ ..] => (from.min(to), from.max(to), tail),
                    [literal, tail @ ..] => (literal, literal, tail),
                };
                found |= (fold(*from)..=fold(*to)).contains(&byte);
                rest = tail;
            }
        }
        [literal, ..] => (fold(*literal) == byte, 1),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_as_in_redis() {
        let cases = [
            ("h?llo", "hello", true),
            ("h*llo", "hllo", true),
            ("h*llo", "hellollo", true),
            ("h*llo", "hellox", false),
            ("*a*b", "xaxxb", true),
            ("a**", "a", true),
            ("h[ae]llo", "hillo", false),
            ("h[^e]llo", "hallo", true),
            ("h[c-a]llo", "hbllo", true),
            ("[\\]]", "]", true),
            ("a[bc", "ab", true),
            ("a\\*", "ab", false),
            ("a\\", "a\\", true),
            ("", "", true),
            ("", "a", false),
        ];
        for (pattern, text, expected) in cases {
            assert_eq!(matches(pattern.as_bytes(), text.as_bytes()), expected, "{pattern} on {text}");
        }
        assert!(matches_ignoring_case(b"MAX[A-Z]*", b"maxmemory"));
    }

    #[test]
    fn many_stars_neither_recurse_nor_explode() {
        assert!(!matches(&[b"a*".repeat(100_000), b"b".to_vec()].concat(), &b"a".repeat(200_000)));
        assert!(matches(&b"**?".repeat(1000), &b"a".repeat(1000)));
        assert!(!matches(&b"*?".repeat(1001), &b"a".repeat(1001)));
    }
}
