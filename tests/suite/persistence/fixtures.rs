//! Files that released versions wrote, which every later version must open.
//!
//! Each folder in `tests/fixtures` is what a server left in its own, with `contents.txt` to say what
//! it held. To add a release's: `cargo test --test suite write_fixtures -- --ignored`.

use std::fs;
use std::path::{Path, PathBuf};

use super::data::{self, add_expiring_fields, contents, run};
use super::{AOF_FOLDER, copy, names_in, rewrite};
use crate::support::{Client, Program, Server};

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures")
}

/// The long values are there as their digests.
fn listing(client: &mut Client) -> String {
    let digest = client.call("DEBUG DIGEST");
    let lines = contents(client)
        .into_iter()
        .filter(|(_, value)| value.len() < 1000);
    lines.fold(format!("digest {digest}\n"), |text, (key, value)| {
        format!("{text}{key} {value}\n")
    })
}

#[test]
fn every_fixture_opens() {
    let names = names_in(&root());
    assert!(!names.is_empty());
    for name in names {
        let fixture = root().join(&name);
        let mut server = Server::prepare(Program::Respd);
        copy(&fixture, &server.path(""));
        server.launch(&[
            "--appendonly",
            if fixture.join(AOF_FOLDER).exists() {
                "yes"
            } else {
                "no"
            },
        ]);
        assert_eq!(
            listing(&mut server.client()),
            fs::read_to_string(fixture.join("contents.txt")).unwrap(),
            "{name}"
        );
    }
}

#[test]
#[ignore = "writes this release's fixtures"]
fn write_fixtures() {
    let aof = |preamble| {
        [
            "--appendonly",
            "yes",
            "--aof-timestamp-enabled",
            "yes",
            "--aof-use-rdb-preamble",
            preamble,
        ]
    };
    for (name, flags) in [
        ("rdb-10", &["--rdb-version", "10"][..]),
        ("rdb-11", &["--rdb-version", "11"]),
        ("rdb-12", &["--rdb-version", "12"]),
        ("rdb-80", &["--rdb-version", "80"]),
        ("aof-rdb-base", &aof("yes")),
        ("aof-plain-base", &aof("no")),
    ] {
        let server = Server::start(flags);
        let mut client = server.client();
        run(
            &mut client,
            "CONFIG SET list-max-listpack-size 16 list-compress-depth 1",
        );
        data::fill(&mut client, 15);
        if !["rdb-10", "rdb-11"].contains(&name) {
            add_expiring_fields(&mut client);
        }
        let files = if name.starts_with("aof") {
            rewrite(&mut client);
            data::run_all(
                &mut client,
                &[
                    "MULTI",
                    "SPOP set:large",
                    "EXPIREAT text 32503680000",
                    "EXEC",
                ],
            );
            AOF_FOLDER
        } else {
            run(&mut client, "SAVE");
            "dump.rdb"
        };
        let fixture = root().join(format!("{}-{name}", env!("CARGO_PKG_VERSION")));
        fs::create_dir(&fixture).expect("no fixture of this release yet");
        copy(&server.path(files), &fixture.join(files));
        fs::write(fixture.join("contents.txt"), listing(&mut client)).unwrap();
    }
}
