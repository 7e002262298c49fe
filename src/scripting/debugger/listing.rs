//! The script's lines, with the breakpoints and the place where it has stopped.

use std::collections::BTreeSet;

use super::log::Line;

/// Lines are numbered from 1.
#[derive(Default)]
pub struct Listing {
    source: Vec<u8>,
    /// Where each line starts in `source`.
    starts: Vec<usize>,
    pub current: usize,
    pub breakpoints: BTreeSet<usize>,
}

impl Listing {
    pub fn new(source: &[u8]) -> Self {
        let source = source.trim_ascii_end();
        let starts = [0]
            .into_iter()
            .chain(memchr::memchr_iter(b'\n', source).map(|end| end + 1));
        let starts = starts.filter(|&start| start < source.len()).collect();
        Self {
            source: source.into(),
            starts,
            ..Self::default()
        }
    }

    /// The most bytes that `new` takes. Its index grows by doubling.
    pub fn size_for(source: &[u8]) -> usize {
        source.len() + 3 * size_of::<usize>() * memchr::memchr_iter(b'\n', source).count()
    }

    pub fn line_count(&self) -> usize {
        self.starts.len()
    }

    /// A line behind its marks and its number.
    pub fn render(&self, number: usize) -> Line {
        let arrow = if number == self.current { "->" } else { "  " };
        let mark = if self.breakpoints.contains(&number) {
            '#'
        } else {
            ' '
        };
        let mut line = Line::default();
        line.push(format!("{arrow}{mark}{number:<3} "));
        line.push(self.text(number).unwrap_or(b"<no such line>"));
        line
    }

    fn text(&self, number: usize) -> Option<&[u8]> {
        let start = *self.starts.get(number.checked_sub(1)?)?;
        let text = &self.source[start
            ..self
                .starts
                .get(number)
                .map_or(self.source.len(), |next| next - 1)];
        Some(text.strip_suffix(b"\r").unwrap_or(text))
    }
}
