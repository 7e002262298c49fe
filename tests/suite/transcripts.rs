//! Runs the files in `tests/transcripts`, each paragraph on a fresh server.
//!
//! | Line | Meaning |
//! |---|---|
//! | `GET k => "v"` | A command and its reply, as `Reply` displays it; `<any>` matches any text |
//! | `@b GET k => nil` | The same on another connection, named `b` |
//! | `BLPOP k 0 => waits` | A command that blocks |
//! | `PING =>` | A command whose reply is not read yet |
//! | `=> +PONG`, `=> closed` | The next reply, or the end of the connection |
//! | `advance 1500` | Moves the clock by some milliseconds |
//! | `config hz 100` | At the start of a paragraph: a directive for its server |
//! | `# text` | A comment; the first names the paragraph |
//!
//! `TRANSCRIPT=list` in the environment runs only the files whose names start so.

use std::collections::HashMap;
use std::time::Duration;

use respd::EmbeddedServer;

use crate::support::{Client, wait_until};

fn check(paragraph: &str) -> Result<(), String> {
    let directives: Vec<_> = paragraph
        .lines()
        .filter_map(|line| line.strip_prefix("config "))
        .collect();
    let folder = tempfile::tempdir().unwrap();
    let directives = format!(
        "enable-debug-command yes\ndir {:?}\n{}",
        folder.path(),
        directives.join("\n")
    );
    let server = EmbeddedServer::start(&directives).map_err(|error| error.to_string())?;
    let mut clients = HashMap::new();
    for line in paragraph
        .lines()
        .filter(|line| !line.starts_with('#') && !line.starts_with("config "))
    {
        if let Some(millis) = line.strip_prefix("advance ") {
            server.advance_clock(Duration::from_millis(millis.parse().unwrap()));
            continue;
        }
        let (name, step) = line
            .strip_prefix('@')
            .and_then(|line| line.split_once(' '))
            .unwrap_or(("", line));
        let (command, expected) = step.split_once("=>").ok_or(format!("no => in {line}"))?;
        let client = clients
            .entry(name)
            .or_insert_with(|| Client::connect(server.address()));
        if expected.trim() == "waits" {
            let mut observer = Client::connect(server.address());
            let waiting = observer.info("blocked_clients");
            client.send(command);
            wait_until(line, || observer.info("blocked_clients") != waiting);
            continue;
        }
        if !command.trim().is_empty() {
            client.send(command);
        }
        match expected.trim() {
            "" => {}
            "closed" if client.is_closed() => {}
            expected => match client.try_read() {
                Ok(reply) if reply.matches(expected) => {}
                Ok(reply) => return Err(format!("{line}\n  received {reply}")),
                Err(error) => return Err(format!("{line}\n  {error}")),
            },
        }
    }
    Ok(())
}

#[test]
fn every_transcript_holds() {
    let only = std::env::var("TRANSCRIPT").unwrap_or_default();
    let mut count = 0;
    let mut failures = Vec::new();
    for file in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/transcripts"))
        .unwrap()
        .flatten()
    {
        let name = file.file_name().into_string().unwrap();
        let text = std::fs::read_to_string(file.path()).unwrap();
        if !name.starts_with(&only) {
            continue;
        }
        for paragraph in text.trim().split("\n\n") {
            let title = paragraph.lines().next().unwrap_or_default();
            if let Err(failure) = check(paragraph) {
                failures.push(format!("{name}: {title}\n  {failure}"));
            }
            count += 1;
        }
    }
    assert!(count > 0, "no transcript's name starts with {only}");
    assert!(failures.is_empty(), "\n{}", failures.join("\n"));
}
