//! Sends generated commands to respd, Redis 7.0 and Valkey, and compares the replies.
//!
//! An episode is a short pipeline that starts from known data and depends only on its seed.
//! `DIFFERENTIAL_SEED` is the first episode's seed, and `DIFFERENTIAL_COMMANDS` the number of commands
//! to compare. `DIFFERENTIAL_VERBOSE=1` prints replies that are like neither of two disagreeing peers'.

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
use generator::{Generator, Step};
use judge::{Difference, Tally, judge};

use crate::support::{Program, Reply, setting};

const MOST_REPORTS: usize = 20;

struct Arena {
    contestants: [Contestant; 3],
    peer_crashes: u64,
}

impl Arena {
    fn start() -> Self {
        Self {
            contestants: [Program::Respd, Program::Redis, Program::Valkey].map(Contestant::start),
            peer_crashes: 0,
        }
    }

    fn play(&mut self, steps: &[Step], tally: &mut Tally) -> Option<Difference> {
        let requests = Contestant::requests(steps);
        for contestant in &mut self.contestants {
            contestant.client.send_raw(&requests);
        }
        let records =
            self.contestants
                .each_mut()
                .map(|contestant| match contestant.record(steps) {
                    Ok(record) => Ok(record),
                    Err(error) => {
                        let log = contestant.server.log();
                        *contestant = Contestant::start(contestant.server.program);
                        Err(format!("{error}\n{log}"))
                    }
                });
        match records {
            [Ok(ours), Ok(redis), Ok(valkey)] => judge(steps, &[ours, redis, valkey], tally),
            [Err(description), ..] => Some(Difference {
                subject: "crash".into(),
                description,
            }),
            _ => {
                self.peer_crashes += 1;
                None
            }
        }
    }

    fn replay(&mut self, steps: &[Step], subject: &str) -> Option<Difference> {
        self.play(steps, &mut Tally::default())
            .filter(|difference| difference.subject == subject)
    }

    /// Drops every step that the difference does not need, and describes the rest.
    fn shrink(&mut self, mut steps: Vec<Step>, mut difference: Difference) -> String {
        for span in [32, 8, 2, 1, 1] {
            for start in (0..steps.len()).step_by(span).rev() {
                let mut fewer = steps.clone();
                fewer.drain(start..steps.len().min(start + span));
                if let Some(remaining) = self.replay(&fewer, &difference.subject) {
                    steps = fewer;
                    difference = remaining;
                }
            }
        }
        let mut lines = Vec::new();
        for step in steps {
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

    /// Values of each type for RESTORE, in the older peer's format, which all three read.
    fn payloads(&mut self) -> Vec<Vec<u8>> {
        let redis = &mut self.contestants[1].client;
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
fn generated_commands_get_the_replies_that_the_peers_agree_on() {
    let wanted = setting("DIFFERENTIAL_COMMANDS", 40_000);
    let mut arena = Arena::start();
    let [respd, redis, _] = &mut arena.contestants;
    let grammar = grammar::read(&mut respd.client, &mut redis.client);
    let payloads = arena.payloads();
    let mut tally = Tally::default();
    let mut reports = BTreeMap::new();
    for seed in setting("DIFFERENTIAL_SEED", 1).. {
        let steps = Generator::new(seed, &grammar, &payloads).episode();
        if let Some(difference) = arena.play(&steps, &mut tally) {
            let report = reports.entry(difference.subject.clone());
            report.or_insert_with(|| {
                format!(
                    "DIFFERENTIAL_SEED={seed}\n{}",
                    arena.shrink(steps, difference)
                )
            });
        }
        let compared = tally.compared_with_both + tally.compared_with_valkey;
        assert!(
            tally.generated < 10_000 || compared > tally.generated / 2,
            "too little is compared: {tally:#?}"
        );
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
