//! What a check has found, and how that is printed.

use std::fmt;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Weight {
    /// A move would lose it, or respd would not start.
    Loss,
    /// The server would not say.
    Unchecked,
    Notice,
}

#[derive(Default)]
pub struct Findings {
    server: String,
    lines: Vec<(Weight, String)>,
}

impl Findings {
    pub fn name_server(&mut self, server: String) {
        self.server = server;
    }

    pub fn loss(&mut self, text: String) {
        self.add(Weight::Loss, text);
    }

    pub fn unchecked(&mut self, text: String) {
        self.add(Weight::Unchecked, text);
    }

    pub fn notice(&mut self, text: String) {
        self.add(Weight::Notice, text);
    }

    pub fn has_losses(&self) -> bool {
        self.count(Weight::Loss) > 0
    }

    pub fn is_incomplete(&self) -> bool {
        self.count(Weight::Unchecked) > 0
    }

    fn add(&mut self, weight: Weight, text: String) {
        let position = self.lines.partition_point(|(other, _)| *other <= weight);
        self.lines.insert(position, (weight, text));
    }

    fn count(&self, weight: Weight) -> usize {
        let lines = self.lines.iter();
        lines.filter(|(other, _)| *other == weight).count()
    }
}

impl fmt::Display for Findings {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The texts have the server's words in them, which must not steer the terminal.
        let printable = |text: &str| text.replace(char::is_control, " ");
        writeln!(out, "server: {}", printable(&self.server))?;
        for (weight, text) in &self.lines {
            let label = match weight {
                Weight::Loss => "lacking",
                Weight::Unchecked => "not checked",
                Weight::Notice => "notice",
            };
            writeln!(out, "{label}: {}", printable(text))?;
        }
        let verdict = if self.has_losses() {
            "A move to respd would lose what is lacking."
        } else if self.is_incomplete() {
            "Nothing was found lacking, but not everything could be checked."
        } else {
            "respd has everything that this server uses."
        };
        writeln!(out, "{verdict}")
    }
}
