//! Makes up commands from the syntax in their rows, since random bytes seldom spell one.

use std::sync::LazyLock;

use fastrand::Rng;

use super::sandbox::{self, HARMLESS_DIRECTIVES};
use crate::config::DIRECTIVES;
use crate::engine::command::syntax::{self, Argument, PURE_TOKEN, Shape};

const KEYS: &str = "k s t l h z x a b";
const INTEGERS: &str = "0 1 1 2 2 3 5 10 -1 -2 -3 64 100 255 4096 70000 2147483647 -2147483648 4294967296 \
    4611686018427387904 281474976710655 9223372036854775 9223372036854775807 -9223372036854775807 \
    -9223372036854775808 18446744073709551615";
const DOUBLES: &str =
    "0 -0 1 1.5 -2.5 13.4 52.5 180 -180 85.05112878 1e17 1e308 -1e308 5e-324 inf -inf nan (1";
const STRINGS: &str = "a b c f g \"\" 1 2 -1 * - + $ > [a (b 0-0 0-1 1-1 2-* 5 (1-1 i8 u63 i64 #1 k* k*->f # \
    18446744073709551615-18446744073709551615 KEA default ~k* +@read";

static SYNTAXES: LazyLock<Vec<(String, Vec<Argument>)>> = LazyLock::new(|| {
    let table = sandbox::table();
    let rows = table
        .all()
        .iter()
        .filter(|known| known.subcommands.is_empty());
    rows.map(|known| {
        (
            known.full_name.replace('|', " "),
            syntax::parse(known.command.syntax),
        )
    })
    .collect()
});

/// Adds a command, repeats a line, or puts an awkward value in the place of a word.
pub fn mutate(input: &[u8], seed: u32) -> Option<Vec<u8>> {
    let random = &mut Rng::with_seed(seed.into());
    let mut lines: Vec<Vec<u8>> = input.split(|&byte| byte == b'\n').map(Vec::from).collect();
    let (at, gap) = (random.usize(..lines.len()), random.usize(..=lines.len()));
    let mut words: Vec<Vec<u8>> = lines[at]
        .split(|&byte| byte == b' ')
        .map(Vec::from)
        .collect();
    match random.u8(..16) {
        0..=6 => lines.insert(gap, command(random, &words).into()),
        7 => lines.insert(gap, lines[at].clone()),
        8 => lines.insert(gap, event(random).into()),
        9..=12 => {
            let (index, pool) = (
                random.usize(..words.len()),
                random.choice([KEYS, INTEGERS, DOUBLES, STRINGS])?,
            );
            words[index] = one_of(random, pool).into();
            lines[at] = words.join(&b' ');
        }
        _ => return None,
    }
    Some(lines.join(&b'\n'))
}

fn event(random: &mut Rng) -> String {
    let is_harmless = |name: &&str| {
        HARMLESS_DIRECTIVES
            .iter()
            .any(|start| name.starts_with(start))
    };
    let names: Vec<_> = DIRECTIVES
        .iter()
        .map(|directive| directive.name())
        .filter(is_harmless)
        .collect();
    match random.u8(..4) {
        0 => one_of(random, "vanish MULTI EXEC"),
        1 => format!("advance {}", one_of(random, INTEGERS)),
        _ => format!(
            "CONFIG SET {} {}",
            random.choice(names).unwrap(),
            one_of(random, INTEGERS)
        ),
    }
}

/// It tends to be of the same family as a neighbouring line, and to use that line's words.
fn command(random: &mut Rng, neighbour: &[Vec<u8>]) -> String {
    let initial = neighbour[0]
        .first()
        .map(u8::to_ascii_lowercase)
        .filter(|_| random.bool());
    let mut candidates =
        std::iter::repeat_with(|| &SYNTAXES[random.usize(..SYNTAXES.len())]).take(100);
    let found =
        candidates.find(|(name, _)| initial.is_none_or(|initial| name.as_bytes()[0] == initial));
    let (name, arguments) = found.unwrap_or(&SYNTAXES[0]);
    let mut words = vec![if random.u8(..5) == 0 {
        format!("@b {name}")
    } else {
        name.clone()
    }];
    for argument in arguments {
        spell(argument, random, neighbour, &mut words);
    }
    words.join(" ")
}

fn spell(argument: &Argument, random: &mut Rng, neighbour: &[Vec<u8>], words: &mut Vec<String>) {
    let times =
        random.usize(usize::from(!argument.optional)..=if argument.multiple { 3 } else { 1 });
    for time in 0..times {
        if let Some(token) = argument.token
            && (time == 0 || argument.multiple_token)
        {
            words.push(token.into());
        }
        let borrowed =
            |index: usize| String::from_utf8_lossy(&neighbour[index % neighbour.len()]).into();
        match &argument.shape {
            Shape::Leaf(PURE_TOKEN) => {}
            Shape::Leaf("key") if random.u8(..4) > 0 => words.push(borrowed(1)),
            Shape::Leaf("key") => words.push(one_of(random, KEYS)),
            Shape::Leaf("integer" | "unix-time") => words.push(one_of(random, INTEGERS)),
            Shape::Leaf("double") => words.push(one_of(random, DOUBLES)),
            Shape::Leaf(_) => words.push(match random.u8(..16) {
                0 => "long".repeat(random.usize(16..200)),
                1..8 => borrowed(random.usize(2..8)),
                _ => one_of(random, STRINGS),
            }),
            Shape::OneOf(choices) => spell(
                &choices[random.usize(..choices.len())],
                random,
                neighbour,
                words,
            ),
            Shape::Block(parts) => {
                for part in parts {
                    spell(part, random, neighbour, words);
                }
            }
        }
    }
}

fn one_of(random: &mut Rng, pool: &str) -> String {
    random
        .choice(pool.split(' ').collect::<Vec<_>>())
        .unwrap()
        .into()
}
