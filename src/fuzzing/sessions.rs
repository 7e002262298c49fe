//! Sequences of commands from two clients, written as the transcripts are but without the replies.

use std::time::Duration;

use super::sandbox::Sandbox;
use crate::config::PropagationErrors;
use crate::text::{number::parse_digits, quoting};

pub const MANIFEST: &[u8] = b"file base seq 1 type b\nfile increment seq 1 type i\n";

/// Besides not failing, what was propagated must lead to the same data, and so must a snapshot.
pub fn run(input: &[u8]) {
    let mut server = play(input);
    let effects = server.propagated();
    let mut copy = Sandbox::new();
    copy.engine.config.propagation_error_behavior = PropagationErrors::Panic;
    copy.load_aof(MANIFEST, b"", &effects).unwrap();
    assert!(
        copy.has_same_data(&server),
        "the effects lead to other data: {}",
        effects.escape_ascii()
    );
    server.assert_survives_a_snapshot();
}

pub fn play(input: &[u8]) -> Sandbox {
    let mut server = Sandbox::new();
    server.start_propagating();
    let mut clients = [server.connect(), server.connect()];
    for words in input
        .split(|&byte| byte == b'\n')
        .filter_map(quoting::split)
    {
        let is_second = words.first().is_some_and(|word| word.starts_with(b"@"));
        let client = &mut clients[usize::from(is_second)];
        if !server.engine.clients.is_open(*client) {
            *client = server.connect();
        }
        match &words[usize::from(is_second)..] {
            [word] if word == b"vanish" => server.engine.close(*client),
            [word, millis] if word == b"advance" => {
                server.engine.clock.advance(Duration::from_millis(
                    parse_digits(millis).unwrap_or(1) % (1 << 32),
                ));
            }
            words => {
                server.call(*client, words);
            }
        }
    }
    server
}

/// Each paragraph of the transcripts.
pub fn seeds() -> Vec<Vec<u8>> {
    let command = |line: &str| match line.strip_prefix("config ") {
        Some(directive) => format!("CONFIG SET {directive}\n"),
        None => format!("{}\n", line.split("=>").next().unwrap().trim_end()),
    };
    let paragraph = |text: &str| {
        text.lines()
            .filter(|line| !line.starts_with('#'))
            .map(command)
            .collect()
    };
    let text = String::from_utf8(super::files_in("tests/transcripts").join(&b"\n\n"[..])).unwrap();
    text.split("\n\n")
        .map(paragraph)
        .map(String::into_bytes)
        .collect()
}
