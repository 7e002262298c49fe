//! Makes commands, valid and nearly valid, and strings them into episodes.

use std::fmt;

use fastrand::Rng;

use super::detours::{
    has_comparable_keys, has_word, make_comparable, prelude, reencodes_needlessly, sequel,
};
use super::grammar::{Argument, Syntax};
use super::latitude::Latitude;
use super::scripts;
use super::vocabulary::{self, STARTING_DATA, one_in, pick};

const STEPS_PER_EPISODE: usize = 80;

pub type Words = Vec<Vec<u8>>;

#[derive(Clone)]
pub struct Command {
    pub words: Words,
    pub latitude: Latitude,
    pub reads_only: bool,
    /// Whether Valkey is the only peer that knows it.
    pub is_newer: bool,
    pub is_damaged: bool,
    /// False for those that set the scene or inspect it, which the figures leave out.
    pub is_generated: bool,
}

impl Command {
    pub fn fixed(line: &str) -> Self {
        Self::fixed_words(line.split(' ').map(Vec::from).collect())
    }

    pub fn fixed_words(words: Words) -> Self {
        Self {
            words,
            latitude: Latitude::None,
            reads_only: false,
            is_newer: false,
            is_damaged: false,
            is_generated: false,
        }
    }

    fn inspection(line: &str) -> Self {
        Self {
            reads_only: true,
            ..Self::fixed(line)
        }
    }
}

/// As typed in redis-cli.
impl fmt::Display for Command {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let quote = |word: &Vec<u8>| match word.escape_ascii().to_string() {
            text if text.is_empty() || text.contains([' ', '\\']) => {
                format!("\"{}\"", text.replace("\\'", "'"))
            }
            text => text,
        };
        out.write_str(&self.words.iter().map(quote).collect::<Vec<_>>().join(" "))
    }
}

/// Commands that stay together.
#[derive(Clone)]
pub struct Step {
    pub commands: Vec<Command>,
    pub in_transaction: bool,
}

impl From<Command> for Step {
    fn from(command: Command) -> Self {
        Self {
            commands: vec![command],
            in_transaction: false,
        }
    }
}

pub struct Generator<'a> {
    pub rng: Rng,
    grammar: Vec<&'a Syntax>,
    /// Most commands of an episode are of one group, so that they build on each other.
    favourites: Vec<&'a Syntax>,
    payloads: &'a [Vec<u8>],
    allows_newer: bool,
    encodings_may_differ: bool,
}

impl<'a> Generator<'a> {
    pub fn new(seed: u64, grammar: &'a [Syntax], payloads: &'a [Vec<u8>]) -> Self {
        let mut rng = Rng::with_seed(seed);
        // Redis 7.0 stops being a witness at the first newer write, so most episodes have none.
        let allows_newer = one_in(&mut rng, 4);
        let grammar: Vec<_> = grammar
            .iter()
            .filter(|syntax| allows_newer || !syntax.is_newer)
            .collect();
        let group = &rng.choice(&grammar).unwrap().group;
        let favourites = grammar
            .iter()
            .copied()
            .filter(|syntax| syntax.group == *group)
            .collect();
        Self {
            rng,
            grammar,
            favourites,
            payloads,
            allows_newer,
            encodings_may_differ: false,
        }
    }

    pub fn episode(mut self) -> Vec<Step> {
        let mut steps: Vec<Step> = self
            .settings()
            .iter()
            .map(|line| Command::fixed(line).into())
            .collect();
        steps.extend(STARTING_DATA.iter().map(|line| Command::fixed(line).into()));
        for count in 1..=STEPS_PER_EPISODE {
            steps.push(self.step());
            if count % 20 == 0 {
                steps.push(self.inspection());
            }
        }
        steps
    }

    fn inspection(&self) -> Step {
        if !self.allows_newer {
            return Command::inspection("DEBUG DIGEST").into();
        }
        // Valkey's digest, unlike Redis 7.4's, ignores the expiry of fields, so hashes are read instead.
        let read = |key| Command {
            latitude: Latitude::Order(2),
            is_newer: true,
            ..Command::inspection(&format!("HGETALL hash:{key}"))
        };
        Step {
            commands: (1..=3).map(read).collect(),
            in_transaction: false,
        }
    }

    fn settings(&mut self) -> Vec<String> {
        let mut lines = Vec::new();
        if self.rng.bool() {
            lines.push("HELLO 3".into());
        }
        if self.rng.bool() {
            let entries = self.rng.u8(1..7);
            lines.push(format!(
                "CONFIG SET hash-max-listpack-entries {entries} zset-max-listpack-entries {entries} \
                 set-max-intset-entries {entries} list-max-listpack-size {entries} \
                 stream-node-max-entries {entries} hash-max-listpack-value 8 zset-max-listpack-value 8 \
                 list-compress-depth 1 hll-sparse-max-bytes 40"
            ));
        }
        if one_in(&mut self.rng, 4) {
            lines.push("CONFIG SET notify-keyspace-events EA".into());
        }
        lines
    }

    fn step(&mut self) -> Step {
        let mut step = Step {
            commands: Vec::new(),
            in_transaction: one_in(&mut self.rng, 20),
        };
        let count = if step.in_transaction {
            self.rng.u8(1..5)
        } else {
            1
        };
        for _ in 0..count {
            let choices = if one_in(&mut self.rng, 3) {
                &self.grammar
            } else {
                &self.favourites
            };
            let syntax = *self.rng.choice(choices).unwrap();
            self.encodings_may_differ |= reencodes_needlessly(&syntax.name);
            // Valkey aborts a transaction that has a WATCH, which would leave Redis's abort for another
            // reason looking like agreement.
            if (self.encodings_may_differ && syntax.name == "object|encoding")
                || (step.in_transaction && syntax.name == "watch")
            {
                continue;
            }
            // Valkey checks GETEX's time before its key, and Redis after. Once a newer command has deleted
            // a key that Redis 7.0 keeps, they would agree by accident.
            if self.allows_newer && syntax.name == "getex" {
                continue;
            }
            // In a transaction, a command that would wait answers at once.
            step.in_transaction |= syntax.blocks;
            let command = self.command(syntax);
            if let Some(line) = prelude(&syntax.name) {
                step.commands.push(Command::fixed(line));
            }
            let sequel = sequel(&syntax.name, &command.words);
            step.commands.push(match self.rng.u8(..50) {
                0 if has_comparable_keys(&syntax.name, &command) => self.keys_of(command),
                1..4 => scripts::calling(&mut self.rng, command),
                4..7 => scripts::computing(&mut self.rng),
                _ => command,
            });
            step.commands
                .extend(sequel.into_iter().map(Command::fixed_words));
        }
        step
    }

    fn keys_of(&mut self, mut command: Command) -> Command {
        command.words.splice(
            ..0,
            [
                "COMMAND".into(),
                pick(&mut self.rng, "GETKEYS GETKEYSANDFLAGS").into(),
            ],
        );
        Command {
            latitude: Latitude::None,
            reads_only: true,
            ..command
        }
    }

    fn command(&mut self, syntax: &Syntax) -> Command {
        let mut words: Words = syntax
            .name
            .to_uppercase()
            .split('|')
            .map(Vec::from)
            .collect();
        let name_len = words.len();
        let by_lex = syntax.name.contains("lex")
            || (syntax.tokens.contains(&"BYLEX".into()) && one_in(&mut self.rng, 4));
        let repeats = if one_in(&mut self.rng, 30) {
            self.rng.usize(4..12)
        } else {
            self.rng.usize(1..4)
        };
        let mut sentence = Sentence {
            generator: self,
            syntax,
            by_lex,
            repeats,
            words: &mut words,
        };
        for argument in &syntax.arguments {
            sentence.add(argument);
        }
        let is_damaged = one_in(&mut self.rng, 6);
        if is_damaged {
            self.damage(syntax, &mut words, name_len);
        }
        make_comparable(&mut self.rng, &syntax.name, &mut words);
        let has_newer_token = syntax
            .newer_tokens
            .iter()
            .any(|token| has_word(&words, token));
        Command {
            latitude: Latitude::of(&syntax.name, &words),
            reads_only: syntax.reads_only,
            is_newer: syntax.is_newer || has_newer_token,
            is_damaged,
            is_generated: true,
            words,
        }
    }

    fn damage(&mut self, syntax: &Syntax, words: &mut Words, name_len: usize) {
        let rng = &mut self.rng;
        let at = rng.usize(name_len..=words.len());
        let token = rng.choice(&syntax.tokens).map_or("junk", |token| token);
        match rng.u8(..7) {
            0 => words.truncate(at),
            1 => words.insert(at, token.into()),
            2 => words.push(token.into()),
            _ if at == words.len() => words.push(vocabulary::junk(rng)),
            3 => {
                words.remove(at);
            }
            4 => words[at].make_ascii_lowercase(),
            _ => words[at] = vocabulary::junk(rng),
        }
    }
}

/// A command's words, while they are derived from its syntax.
struct Sentence<'s, 'a> {
    generator: &'s mut Generator<'a>,
    syntax: &'s Syntax,
    by_lex: bool,
    /// Shared by all that repeats, so that counts, keys, weights and IDs tally.
    repeats: usize,
    words: &'s mut Words,
}

impl Sentence<'_, '_> {
    fn add(&mut self, argument: &Argument) {
        let is_newer = argument
            .token
            .as_ref()
            .is_some_and(|token| self.syntax.newer_tokens.contains(token));
        let lex = argument
            .parts
            .iter()
            .find(|part| self.by_lex && part.name == "bylex");
        if let Some(lex) = lex {
            self.add(lex);
            return;
        }
        if (is_newer && !self.generator.allows_newer)
            || (argument.optional && self.generator.rng.u8(..5) < 3)
        {
            return;
        }
        let rounds = if argument.multiple { self.repeats } else { 1 };
        for round in 0..rounds {
            if let Some(token) = &argument.token
                && (round == 0 || argument.multiple_token)
            {
                self.words.push(token.clone().into());
            }
            self.add_body(argument);
        }
    }

    fn add_body(&mut self, argument: &Argument) {
        let rng = &mut self.generator.rng;
        match (&*argument.kind, &*argument.name) {
            ("pure-token", _) => {}
            ("block", _) => {
                for part in &argument.parts {
                    self.add(part);
                }
            }
            ("oneof", _) => {
                let choice = rng.choice(&argument.parts).unwrap();
                self.add(choice);
            }
            (_, "numkeys" | "numfields") => self.words.push(self.repeats.to_string().into()),
            (_, "serialized-value") => self
                .words
                .push(rng.choice(self.generator.payloads).unwrap().clone()),
            _ => self
                .words
                .push(vocabulary::value(rng, self.syntax, argument, self.by_lex)),
        }
    }
}
