//! Commands' replies as the debugger prints them.

use super::log::Line;
use crate::resp::{ReplyBuffer, ReplyVisitor, parse_reply};
use crate::text::number::Numeral;

pub fn describe(reply: &ReplyBuffer) -> Line {
    let mut encoded = Vec::new();
    for slice in reply.slices() {
        encoded.extend_from_slice(&slice);
    }
    let mut printer = Printer::default();
    if parse_reply(&encoded, &mut printer).is_err() {
        printer.line.push("<too large to show>");
    }
    printer.line
}

/// An aggregate whose elements are arriving.
struct Open {
    closer: &'static str,
    has_pairs: bool,
    count: usize,
}

#[derive(Default)]
struct Printer {
    line: Line,
    open: Vec<Open>,
}

impl Printer {
    /// Separates the next value from the one before.
    fn next(&mut self) -> &mut Line {
        let Some(open) = self.open.last_mut() else {
            return &mut self.line;
        };
        open.count += 1;
        self.line.push(match open.count {
            1 => "",
            count if open.has_pairs && count.is_multiple_of(2) => " => ",
            _ => ",",
        });
        &mut self.line
    }

    fn begin(&mut self, opener: &str, closer: &'static str, has_pairs: bool) {
        self.next().push(opener);
        self.open.push(Open {
            closer,
            has_pairs,
            count: 0,
        });
    }
}

impl ReplyVisitor<'_> for Printer {
    fn status(&mut self, text: &[u8]) {
        self.bulk(&[b"+", text].concat());
    }

    fn error(&mut self, text: &[u8]) {
        self.bulk(&[b"-", text].concat());
    }

    fn blob_error(&mut self, text: &[u8]) {
        self.error(text);
    }

    fn integer(&mut self, number: i64) {
        self.next().push(&*Numeral::integer(number));
    }

    fn bulk(&mut self, bytes: &[u8]) {
        self.next().push_quoted(bytes);
    }

    fn null_bulk(&mut self) {
        self.next().push("NULL");
    }

    fn null_array(&mut self) {
        self.null_bulk();
    }

    fn null(&mut self) {
        self.next().push("(null)");
    }

    fn boolean(&mut self, value: bool) {
        self.next().push(format!("#{value}"));
    }

    fn double(&mut self, number: f64) {
        self.next().push("(double) ");
        self.line.push(&*Numeral::double(number));
    }

    fn big_number(&mut self, digits: &[u8]) {
        self.next().push("(big number) ");
        self.line.push(digits);
    }

    fn verbatim(&mut self, _: [u8; 3], text: &[u8]) {
        self.bulk(text);
    }

    fn array(&mut self, _: usize) {
        self.begin("[", "]", false);
    }

    fn push(&mut self, len: usize) {
        self.array(len);
    }

    fn map(&mut self, _: usize) {
        self.begin("{", "}", true);
    }

    fn set(&mut self, _: usize) {
        self.begin("~(", ")", false);
    }

    fn attribute(&mut self, _: usize) {
        self.begin("|{", "}", true);
    }

    fn end(&mut self) {
        if let Some(open) = self.open.pop() {
            self.line.push(open.closer);
        }
    }
}
