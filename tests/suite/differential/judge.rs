//! Compares respd's record of an episode with the reference's, reply by reply.

use super::contestant::Record;
use super::generator::{Command, Episode};
use crate::support::{Program, Reply};

/// What became of the generated commands, and of the checks between them.
#[derive(Debug, Default)]
pub struct Tally {
    pub compared_with_redis: u64,
    pub compared_with_valkey: u64,
    /// Of those compared.
    pub errors: u64,
    /// Of those compared.
    pub scripts: u64,
    /// Scans that had not finished.
    pub unspecified: u64,
    pub digests_compared: u64,
    pub events_compared: u64,
}

pub struct Difference {
    /// Differences with the same subject are reported once.
    pub subject: String,
    pub description: String,
}

pub fn judge(
    episode: &Episode,
    ours: &Record,
    theirs: &Record,
    tally: &mut Tally,
) -> Option<Difference> {
    let reference = episode.reference;
    for (index, command) in episode
        .steps
        .iter()
        .flat_map(|step| &step.commands)
        .enumerate()
    {
        let counts = u64::from(command.is_generated);
        let replies =
            [ours, theirs].map(|record| command.latitude.normalise(record.replies[index].clone()));
        let [Some(ours), Some(theirs)] = &replies else {
            tally.unspecified += counts;
            continue;
        };
        if !command.latitude.allows(ours, theirs) {
            let [ours, theirs] =
                [ours, theirs].map(|reply| reply.to_string().chars().take(600).collect::<String>());
            return Some(Difference {
                subject: subject(command),
                description: format!("{command}\n  respd   {ours}\n  {reference:?} {theirs}"),
            });
        }
        match reference {
            Program::Valkey => tally.compared_with_valkey += counts,
            _ => tally.compared_with_redis += counts,
        }
        tally.errors += counts * u64::from(matches!(ours, Reply::Error(_)));
        tally.scripts += counts * u64::from(command.words[0] == b"EVAL");
        tally.digests_compared += u64::from(command.words[0] == b"DEBUG");
    }

    tally.events_compared += theirs.events.len() as u64;
    let same = ours
        .events
        .iter()
        .zip(&theirs.events)
        .take_while(|(one, other)| one == other)
        .count();
    let [ours, theirs] = [ours, theirs].map(|record| &record.events[same..]);
    if ours == theirs {
        return None;
    }
    let first = |events: &[String]| {
        events
            .first()
            .and_then(|event| event.split([':', ' ']).nth(1))
            .unwrap_or("none")
            .to_owned()
    };
    Some(Difference {
        subject: format!("event {} for {}", first(ours), first(theirs)),
        description: format!("event {same}\n  respd   {ours:?}\n  {reference:?} {theirs:?}"),
    })
}

/// The command's name, or the start of what a script returns.
fn subject(command: &Command) -> String {
    let text = String::from_utf8_lossy(&command.words[usize::from(command.words[0] == b"EVAL")]);
    text.rsplit("return ")
        .next()
        .unwrap()
        .chars()
        .take(18)
        .collect()
}
