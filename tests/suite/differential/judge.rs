//! Decides, reply by reply, whether the peers are entitled to an opinion and respd shares it.

use super::contestant::Record;
use super::generator::{Command, Step};
use crate::support::Reply;

/// What became of the generated commands, and of the checks between them.
#[derive(Debug, Default)]
pub struct Tally {
    pub generated: u64,
    pub compared_with_both: u64,
    pub compared_with_valkey: u64,
    /// Of those compared.
    pub errors: u64,
    /// Of those compared.
    pub scripts: u64,
    pub peers_disagreed: u64,
    /// Of the disagreements, those in which respd gave a third answer.
    pub like_neither: u64,
    pub unspecified: u64,
    /// Sent when respd's data might have differed from both peers', after they disagreed on writes.
    pub after_divergence: u64,
    pub digests_compared: u64,
    pub events_compared: u64,
}

pub struct Difference {
    /// Differences with the same subject are reported once.
    pub subject: String,
    pub description: String,
}

/// The records are those of respd, Redis and Valkey.
pub fn judge(steps: &[Step], records: &[Record; 3], tally: &mut Tally) -> Option<Difference> {
    // Whether every write so far has gone on respd as on that peer.
    let mut follows_redis = true;
    let mut follows_valkey = true;
    for (index, command) in steps.iter().flat_map(|step| &step.commands).enumerate() {
        let counts = u64::from(command.is_generated);
        tally.generated += counts;
        if !follows_redis && !follows_valkey {
            tally.after_divergence += counts;
            continue;
        }
        let replies = records
            .each_ref()
            .map(|record| command.latitude.normalise(record.replies[index].clone()));
        let [Some(ours), Some(redis), Some(valkey)] = &replies else {
            tally.unspecified += counts;
            continue;
        };
        let same = |one, other| command.latitude.allows(one, other);
        // Valkey takes options twice and in any order, where Redis 7.4 does not.
        let is_laxness = command.is_damaged && is_error(ours) && !is_error(valkey);
        let is_right = if same(redis, valkey) {
            tally.compared_with_both += counts;
            tally.digests_compared += u64::from(command.words[0] == b"DEBUG");
            Some(same(ours, redis) || same(ours, valkey))
        } else if command.is_newer && follows_valkey && !is_laxness {
            tally.compared_with_valkey += counts;
            Some(same(ours, valkey) || is_error(ours) && is_error(valkey))
        } else {
            tally.peers_disagreed += counts;
            let is_third_answer =
                follows_redis && follows_valkey && !same(ours, redis) && !same(ours, valkey);
            tally.like_neither += counts * u64::from(is_third_answer);
            if is_third_answer && counts > 0 && std::env::var_os("DIFFERENTIAL_VERBOSE").is_some() {
                println!(
                    "like neither: {}",
                    difference(command, [ours, redis, valkey]).description
                );
            }
            None
        };
        if let Some(is_right) = is_right {
            tally.errors += counts * u64::from(is_error(ours));
            tally.scripts += counts * u64::from(command.words[0] == b"EVAL");
            if !is_right {
                return Some(difference(command, [ours, redis, valkey]));
            }
        }
        // Unequal digests reveal writes that got equal replies and had unequal effects.
        if !command.reads_only && command.words[0] != b"HELLO" || command.words[0] == b"DEBUG" {
            let had_same_effect = |peer| same(ours, peer) || is_error(ours) && is_error(peer);
            follows_redis &= had_same_effect(redis);
            follows_valkey &= had_same_effect(valkey);
        }
    }
    let [ours, redis, valkey] = records.each_ref().map(|record| &record.events);
    if !follows_redis || !follows_valkey || redis != valkey {
        return None;
    }
    tally.events_compared += redis.len() as u64;
    (ours != redis).then(|| Difference {
        subject: "notifications".into(),
        description: format!("notifications\n  respd  {ours:?}\n  peers  {redis:?}"),
    })
}

fn is_error(reply: &Reply) -> bool {
    matches!(reply, Reply::Error(_))
}

fn difference(command: &Command, replies: [&Reply; 3]) -> Difference {
    let [ours, redis, valkey] =
        replies.map(|reply| reply.to_string().chars().take(400).collect::<String>());
    Difference {
        subject: subject(command),
        description: format!("{command}\n  respd  {ours}\n  Redis  {redis}\n  Valkey {valkey}"),
    }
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
