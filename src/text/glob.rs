//! Redis's glob patterns: `*`, `?`, `[a-z]`, `[^a]` and backslash escapes.

use std::cell::Cell;

/// The steps that all matches of one [`Matcher`] share, beyond each one's own allowance.
const SHARED_STEPS: usize = 1 << 28;
/// A match takes at most a step for each pair of a byte of the text and a byte of the pattern, so a
/// pattern no longer than this is never given up on.
const STEPS_PER_BYTE: usize = 1024;
/// As in Redis, a pattern that needs more separate stars than this matches nothing.
const MAX_STARS: usize = 1000;

pub fn matches(pattern: &[u8], text: &[u8]) -> bool {
    Matcher::default().matches(pattern, text)
}

/// Whether `pattern` is more than a literal.
pub fn has_wildcards(pattern: &[u8]) -> bool {
    pattern
        .iter()
        .any(|byte| matches!(byte, b'*' | b'?' | b'[' | b'\\'))
}

/// Does one command's matching, in a time that is linear in the texts whatever the patterns are.
#[derive(Default)]
pub struct Matcher {
    shared_steps_taken: Cell<usize>,
    has_given_up: Cell<bool>,
}

/// A match ran out of steps, and was taken for a mismatch.
#[derive(Debug, PartialEq, Eq)]
pub struct TooComplex;

impl Matcher {
    pub fn matches(&self, pattern: &[u8], text: &[u8]) -> bool {
        self.within_budget(pattern, text, |byte| byte)
    }

    pub fn matches_ignoring_case(&self, pattern: &[u8], text: &[u8]) -> bool {
        self.within_budget(pattern, text, |byte| byte.to_ascii_lowercase())
    }

    /// Whether every answer so far was right.
    pub fn check(&self) -> Result<(), TooComplex> {
        if self.has_given_up.get() {
            Err(TooComplex)
        } else {
            Ok(())
        }
    }

    fn within_budget(&self, pattern: &[u8], text: &[u8], fold: impl Fn(u8) -> u8 + Copy) -> bool {
        let own_steps = STEPS_PER_BYTE * (text.len() + 2);
        let shared_steps = SHARED_STEPS - self.shared_steps_taken.get();
        let mut steps_left = own_steps + shared_steps;
        let Some(is_match) = run(pattern, text, fold, &mut steps_left) else {
            self.has_given_up.set(true);
            self.shared_steps_taken.set(SHARED_STEPS);
            return false;
        };
        let shared_steps_left = steps_left.min(shared_steps);
        self.shared_steps_taken
            .set(SHARED_STEPS - shared_steps_left);
        is_match
    }
}

/// Where matching resumes after a mismatch, with the latest star taking one more byte.
#[derive(Clone, Copy)]
struct Retry<'a> {
    pattern: &'a [u8],
    text: &'a [u8],
}

/// Only the latest star is ever retried: whatever an earlier star could take, it can take too. A step
/// is a look at one byte of the pattern. The result is `None` if the steps run out.
fn run(
    pattern: &[u8],
    text: &[u8],
    fold: impl Fn(u8) -> u8 + Copy,
    steps_left: &mut usize,
) -> Option<bool> {
    if text.is_empty() {
        return Some(pattern.is_empty());
    }
    let mut wanted = pattern;
    let mut rest = text;
    let mut retry = None;
    let mut stars = 0;
    while let Some((&byte, after)) = rest.split_first() {
        if let [b'*', tail @ ..] = wanted {
            *steps_left = steps_left.checked_sub(1)?;
            if !tail.starts_with(b"*") {
                stars += 1;
            }
            if tail.is_empty() || stars > MAX_STARS {
                return Some(tail.is_empty());
            }
            wanted = tail;
            retry = Some(Retry {
                pattern: tail,
                text: after,
            });
            continue;
        }
        let affordable = &wanted[..wanted.len().min(*steps_left + 1)];
        let (matched, used) = match_one(affordable, fold(byte), fold);
        *steps_left = steps_left.checked_sub(used)?;
        if matched {
            wanted = &wanted[used..];
            rest = after;
        } else {
            let Some(retry) = &mut retry else {
                return Some(false);
            };
            wanted = retry.pattern;
            rest = retry.text;
            retry.text = rest.get(1..).unwrap_or_default();
        }
    }
    let last_stars = wanted
        .iter()
        .take(*steps_left + 1)
        .take_while(|&&byte| byte == b'*')
        .count();
    *steps_left = steps_left.checked_sub(last_stars)?;
    Some(last_stars == wanted.len())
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
            let mut rest = if negated { &class[1..] } else { class };
            let mut found = false;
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
            assert_eq!(
                matches(pattern.as_bytes(), text.as_bytes()),
                expected,
                "{pattern} on {text}"
            );
        }
        assert!(Matcher::default().matches_ignoring_case(b"MAX[A-Z]*", b"maxmemory"));
    }

    #[test]
    fn many_stars_neither_recurse_nor_explode() {
        assert!(!matches(
            &[b"a*".repeat(100_000), b"b".to_vec()].concat(),
            &b"a".repeat(200_000)
        ));
        assert!(matches(&b"**?".repeat(1000), &b"a".repeat(1000)));
        assert!(!matches(&b"*?".repeat(1001), &b"a".repeat(1001)));
    }

    #[test]
    fn a_matcher_without_shared_steps_still_answers_for_ordinary_patterns() {
        let matcher = Matcher {
            shared_steps_taken: SHARED_STEPS.into(),
            ..Matcher::default()
        };
        assert!(matcher.matches(b"*:[0-9a-f]*:session", b"user:12ab:34:session"));
        let many_classes = [&b"*"[..], &b"[0-9a-f]".repeat(127), b"z"].concat();
        assert!(matcher.matches(&many_classes, &[&b"a".repeat(2000)[..], b"z"].concat()));
        assert_eq!(matcher.check(), Ok(()));
        for long in [
            b"*".repeat(4000),
            [&b"a"[..], &b"*".repeat(4000)].concat(),
            b"[a".repeat(4000),
        ] {
            matcher.has_given_up.set(false);
            assert!(matches(&long, b"a") && !matcher.matches(&long, b"a"));
            assert_eq!(matcher.check(), Err(TooComplex));
        }
    }
}
