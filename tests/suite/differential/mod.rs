//! Sends generated commands to respd and to Redis 8.6, and compares every reply. Valkey's additions
//! have episodes of their own, in which Valkey is the reference.
//!
//! An episode is a short pipeline that starts from known data and depends only on its seed.
//! `DIFFERENTIAL_SEED` is the first episode's seed, and `DIFFERENTIAL_COMMANDS` the number of commands
//! to compare with Redis.

mod command_table;
mod contestant;
mod detours;
mod generator;
mod grammar;
mod judge;
mod latitude;
mod scripts;
mod vocabulary;

use std::collections::BTreeMap;

use contestant::Contestant;
use generator::{Episode, Generator};
use judge::{Difference, Tally, judge};

use crate::support::{Program, Reply, setting};

const MOST_REPORTS: usize = 20;

struct Arena {
    respd: Contestant,
    redis: Contestant,
    valkey: Contestant,
    peer_crashes: u64,
}

impl Arena {
    fn start() -> Self {
        Self {
            respd: Contestant::start(Program::Respd),
            redis: Contestant::start(Program::Redis86),
            valkey: Contestant::start(Program::Valkey),
            peer_crashes: 0,
        }
    }

    fn play(&mut self, episode: &Episode, tally: &mut Tally) -> Option<Difference> {
        let reference = match episode.reference {
            Program::Valkey => &mut self.valkey,
            _ => &mut self.redis,
        };
        let mut contestants = [&mut self.respd, reference];
        let requests = Contestant::requests(&episode.steps);
        for contestant in &mut contestants {
            contestant.client.send_raw(&requests);
        }
        match contestants.map(|contestant| contestant.record_or_restart(&episode.steps)) {
            [Ok(ours), Ok(theirs)] => judge(episode, &ours, &theirs, tally),
            [Err(description), _] => Some(Difference {
                subject: "crash".into(),
                description,
            }),
            [_, Err(log)] => {
                let command = log.lines().find(|line| line.starts_with("argv[0]"));
                println!(
                    "The reference crashed in {}",
                    command.unwrap_or("no command")
                );
                self.peer_crashes += 1;
                None
            }
        }
    }

    fn replay(&mut self, episode: &Episode, subject: &str) -> Option<Difference> {
        self.play(episode, &mut Tally::default())
            .filter(|difference| difference.subject == subject)
    }

    /// Drops every step that the difference does not need, and describes the rest.
    fn shrink(&mut self, mut episode: Episode, mut difference: Difference) -> String {
        for span in [32, 8, 2, 1, 1] {
            for start in (0..episode.steps.len()).step_by(span).rev() {
                let mut shorter = episode.clone();
                shorter
                    .steps
                    .drain(start..episode.steps.len().min(start + span));
                if let Some(remaining) = self.replay(&shorter, &difference.subject) {
                    episode = shorter;
                    difference = remaining;
                }
            }
        }
        let mut lines = Vec::new();
        for step in episode.steps {
            if step.in_transaction {
                lines.push("MULTI".into());
            }
            lines.extend(step.commands.iter().map(ToString::to_string));
            if step.in_transaction {
                lines.push("EXEC".into());
            }
        }
        format!(
            "    {}\ndiffers at {}",
            lines.join("\n    "),
            difference.description
        )
    }

    /// Values of each type for RESTORE, as Redis writes them.
    fn payloads(&mut self) -> Vec<Vec<u8>> {
        let redis = &mut self.redis.client;
        for line in vocabulary::STARTING_DATA {
            redis.call(line);
        }
        let keys = [
            "string:1",
            "string:2",
            "list:1",
            "set:2",
            "hash:1",
            "sorted-set:1",
            "stream:1",
        ];
        keys.map(|key| redis.call_args(&["DUMP", key]))
            .iter()
            .map(Reply::bytes)
            .map(Vec::from)
            .collect()
    }
}

#[test]
fn generated_commands_get_the_replies_of_the_reference() {
    let wanted = setting("DIFFERENTIAL_COMMANDS", 40_000);
    let mut arena = Arena::start();
    let grammar = grammar::read(&mut arena.respd.client, &mut arena.redis.client);
    let payloads = arena.payloads();
    let mut tally = Tally::default();
    let mut reports = BTreeMap::new();
    for seed in setting("DIFFERENTIAL_SEED", 1).. {
        let episode = Generator::new(seed, &grammar, &payloads).episode();
        if let Some(difference) = arena.play(&episode, &mut tally) {
            let report = reports.entry(difference.subject.clone());
            report.or_insert_with(|| {
                format!(
                    "DIFFERENTIAL_SEED={seed}\n{}",
                    arena.shrink(episode, difference)
                )
            });
        }
        let compared = tally.compared_with_redis;
        assert!(
            arena.peer_crashes < 50 + compared / 10_000,
            "the peers keep crashing"
        );
        if compared >= wanted || reports.len() == MOST_REPORTS {
            break;
        }
    }
    println!(
        "{} kinds of command; episodes lost to a peer's crash: {}\n{tally:#?}",
        grammar.len(),
        arena.peer_crashes
    );
    assert!(
        reports.is_empty(),
        "\n{}",
        reports.into_values().collect::<Vec<_>>().join("\n\n")
    );
}
