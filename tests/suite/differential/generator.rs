//! Makes commands, valid and nearly valid, and strings them into episodes.

use std::fmt;

use fastrand::Rng;

use super::detours::{
    has_comparable_keys, make_comparable, make_comparable_with_valkey, miscounts_sizes, prelude,
    reencodes_needlessly, sequel,
};
use super::grammar::{Argument, Syntax};
use super::latitude::Latitude;
use super::scripts;
use super::vocabulary::{self, STARTING_DATA, one_in, pick};
use crate::support::Program;

const STEPS_PER_EPISODE: usize = 80;

pub type Words = Vec<Vec<u8>>;

#[derive(Clone)]
pub struct Command {
    pub words: Words,
    pub latitude: Latitude,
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

            is_damaged: false,
            is_generated: false,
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

#[derive(Clone)]
pub struct Episode {
    pub reference: Program,
    pub steps: Vec<Step>,
}

pub struct Generator<'a> {
    pub rng: Rng,
    grammar: Vec<&'a Syntax>,
    /// Most commands of an episode are of one group, so that they build on each other.
    favourites: Vec<&'a Syntax>,
    payloads: &'a [Vec<u8>],
    /// Whether the episode has only Valkey's additions. Otherwise it has none.
    is_for_valkey: bool,
    encodings_may_differ: bool,
    sizes_may_differ: bool,
}

impl<'a> Generator<'a> {
    pub fn new(seed: u64, grammar: &'a [Syntax], payloads: &'a [Vec<u8>]) -> Self {
        let mut rng = Rng::with_seed(seed);
        let is_for_valkey = one_in(&mut rng, 30);
        let is_fit = |syntax: &&Syntax| {
            if is_for_valkey {
                syntax.is_addition || !syntax.added_tokens.is_empty()
            } else {
                !syntax.is_addition
            }
        };
        let grammar: Vec<_> = grammar.iter().filter(is_fit).collect();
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
            is_for_valkey,
            encodings_may_differ: false,
            sizes_may_differ: false,
        }
    }

    pub fn episode(mut self) -> Episode {
        let mut steps: Vec<Step> = self
            .settings()
            .iter()
            .map(|line| Command::fixed(line).into())
            .collect();
        if self.rng.bool() {
            steps.push(
                Command {
                    latitude: Latitude::Greeting,
                    ..Command::fixed("HELLO 3")
                }
                .into(),
            );
        }
        steps.extend(STARTING_DATA.iter().map(|line| Command::fixed(line).into()));
        for count in 1..=STEPS_PER_EPISODE {
            steps.push(self.step());
            if count % 20 == 0 {
                steps.push(self.inspection());
            }
        }
        let reference = if self.is_for_valkey {
            Program::Valkey
        } else {
            Program::Redis86
        };
        Episode { reference, steps }
    }

    fn inspection(&self) -> Step {
        // Valkey's digest ignores the expiry of fields, so hashes are read instead.
        let read = |key| Command {
            latitude: Latitude::Order(2),
            ..Command::fixed(&format!("HGETALL hash:{key}"))
        };
        let commands = if self.is_for_valkey {
            (1..=3)
                .map(read)
                .chain([Command::fixed("DBSIZE")])
                .collect()
        } else if self.sizes_may_differ {
            vec![Command::fixed("DEBUG DIGEST")]
        } else {
            ["DEBUG DIGEST", "INFO keysizes"].map(Command::fixed).into()
        };
        Step {
            commands,
            in_transaction: false,
        }
    }

    fn settings(&mut self) -> Vec<String> {
        let mut lines = Vec::new();

        if self.rng.bool() {
            let entries = self.rng.u8(1..7);
            lines.push(format!(
                "CONFIG SET hash-max-listpack-entries {entries} zset-max-listpack-entries {entries} \
                 set-max-intset-entries {entries} list-max-listpack-size {entries} \
                 stream-node-max-entries {entries} hash-max-listpack-value 8 zset-max-listpack-value 8 \
                 list-compress-depth 1 hll-sparse-max-bytes 40"
            ));
        }
        if !self.is_for_valkey && one_in(&mut self.rng, 4) {
            lines.push("CONFIG SET notify-keyspace-events EAnoc".into());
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
            self.sizes_may_differ |= miscounts_sizes(&syntax.name);
            if self.encodings_may_differ && syntax.name == "object|encoding" {
                continue;
            }
            // In a transaction, a command that would wait answers at once.
            step.in_transaction |= syntax.blocks;
            let command = self.command(syntax);
            if let Some(line) = prelude(&syntax.name, &command.words) {
                step.commands.push(Command::fixed(line));
            }
            let sequel = sequel(&syntax.name, &command.words);
            step.commands.push(match self.rng.u8(..50) {
                _ if self.is_for_valkey => command,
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
        let repeats = if one_in(&mut self.rng, if self.is_for_valkey { 2 } else { 30 }) {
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
        // Where the peers word an error differently, or only one has it, respd follows Redis.
        let is_damaged = !self.is_for_valkey && one_in(&mut self.rng, 6);
        if is_damaged {
            self.damage(syntax, &mut words, name_len);
        }
        make_comparable(&mut self.rng, &syntax.name, &mut words);
        if self.is_for_valkey {
            make_comparable_with_valkey(&syntax.name, &mut words);
        }
        let mut latitude = Latitude::of(&syntax.name, &words);
        if self.encodings_may_differ && syntax.name == "zscan" && latitude == Latitude::Scan(2) {
            latitude = Latitude::ScoreDigits;
        }
        Command {
            latitude,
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
        let lex = argument
            .parts
            .iter()
            .find(|part| self.by_lex && part.name == "bylex");
        if let Some(lex) = lex {
            self.add(lex);
            return;
        }
        let is_wanted = if argument
            .parts
            .iter()
            .any(|part| part.token.as_deref() == Some("FROMMEMBER"))
        {
            // The origin is optional only because a polygon has none.
            !self.generator.is_for_valkey
        } else if self.is_addition(argument) {
            self.generator.is_for_valkey
        } else {
            !argument.optional || self.generator.rng.u8(..5) >= 3
        };
        if !is_wanted {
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

    /// Whether only Valkey has this argument.
    fn is_addition(&self, argument: &Argument) -> bool {
        match (&argument.token, &*argument.kind) {
            (Some(token), _) => self.syntax.added_tokens.contains(token),
            (None, "block") => self.is_addition(&argument.parts[0]),
            (None, "oneof") => argument.parts.iter().all(|part| self.is_addition(part)),
            _ => false,
        }
    }

    /// One of the alternatives: an addition if the episode is for those and there is one.
    fn choose<'p>(&mut self, parts: &'p [Argument]) -> &'p Argument {
        let (added, common): (Vec<_>, Vec<_>) =
            parts.iter().partition(|part| self.is_addition(part));
        let choices = if self.generator.is_for_valkey && !added.is_empty() {
            added
        } else {
            common
        };
        self.generator.rng.choice(choices).unwrap()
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
                let choice = self.choose(&argument.parts);
                self.add(choice);
            }
            (_, "numkeys" | "numfields" | "numids" | "num-vertices") => {
                self.words.push(self.repeats.to_string().into());
            }
            (_, "serialized-value") => self
                .words
                .push(rng.choice(self.generator.payloads).unwrap().clone()),
            _ => self
                .words
                .push(vocabulary::value(rng, self.syntax, argument, self.by_lex)),
        }
    }
}
