//! Strings that have a format of their own: glob patterns and HyperLogLogs.

use crate::collections::hyperloglog::{self, Sketch};
use crate::text::glob;

/// The input is a pattern, a line end and a text.
pub fn glob(input: &[u8]) {
    let (pattern, text) = input.split_at(memchr::memchr(b'\n', input).unwrap_or(0));
    let text = text.get(1..).unwrap_or_default();
    let is_match = glob::matches(pattern, text);
    glob::Matcher::default().matches_ignoring_case(pattern, text);
    if !glob::has_wildcards(pattern) {
        assert_eq!(is_match, pattern == text);
    }
    if is_match {
        assert!(glob::matches(
            &[b"*", pattern].concat(),
            &[b"x", text].concat()
        ));
    }
    let escaped: Vec<u8> = text.iter().flat_map(|&byte| [b'\\', byte]).collect();
    assert!(glob::matches(&escaped, text));
}

pub fn glob_seeds() -> Vec<Vec<u8>> {
    ["h?l*o\nhello", "*[^a-c\\]]*x\nabdx", "a\\*[z-a\na*b"]
        .map(Vec::from)
        .into()
}

/// A sound sketch must stay so, and count the same in both of its forms.
pub fn hyperloglog(input: &[u8]) {
    let (mut bytes, mut copy) = (input.to_vec(), input.to_vec());
    let Ok(mut sketch) = Sketch::new(&mut bytes) else {
        return;
    };
    let is_sound = sketch.check().is_ok();
    let mut dense = Sketch::new(&mut copy).ok().unwrap();
    let mut outcomes = vec![sketch.count().is_ok(), dense.make_dense().is_ok()];
    for element in input.rchunks(3).take(8) {
        outcomes.extend([
            sketch.add(element, 3000).is_ok(),
            dense.add(element, 3000).is_ok(),
        ]);
    }
    if let Ok(registers) = dense.registers() {
        outcomes.push(sketch.absorb(&registers, 3000).is_ok());
    }
    if is_sound {
        assert!(outcomes.iter().all(|&is_ok| is_ok) && sketch.check().is_ok());
        assert_eq!(sketch.count().ok(), dense.count().ok());
    }
}

pub fn hyperloglog_seeds() -> Vec<Vec<u8>> {
    let filled = |count: u32| {
        let mut bytes = hyperloglog::empty();
        let mut sketch = Sketch::new(&mut bytes).ok().unwrap();
        for element in 0..count {
            assert!(sketch.add(&element.to_le_bytes(), 3000).is_ok());
        }
        bytes
    };
    [0, 3, 100, 1500, 20_000].map(filled).into()
}
