//! Configuration files and ACL rules. They are parsed, and never put into force.

use super::sandbox;
use crate::acl::{self, Acl};
use crate::config::source::Loader;
use crate::config::{Config, DIRECTIVES};
use crate::text::{decode, quoting};

thread_local! {
    static ACL: Acl = Acl::new(sandbox::table().catalog());
}

/// Whatever is accepted must read back from the form in which the server shows it.
pub fn run(input: &[u8]) {
    let is_include = |(_, line): (usize, &[u8])| {
        let name = quoting::split(line)
            .and_then(|words| words.into_iter().next())
            .unwrap_or_default();
        crate::text::lossy(&name).to_lowercase() == "include"
    };
    // That would read files outside the scratch folder.
    if decode::lines(input).any(is_include) {
        return;
    }
    let mut loader = Loader::default();
    loader.read_text("input", input);
    let mut copy = Config::default();
    for directive in DIRECTIVES {
        let shown = directive.get(&loader.config);
        assert_eq!(
            directive.set(&mut copy, &shown),
            Ok(()),
            "{}",
            directive.name()
        );
        assert_eq!(directive.get(&copy), shown, "{}", directive.name());
    }
    ACL.with(|acl| {
        let from_file = acl::file::parse(acl, &copy, input).unwrap_or_default();
        let declared = loader
            .config
            .users
            .iter()
            .filter_map(|line| acl.declare(line, &copy).ok());
        for shown in declared.chain(from_file).map(|user| user.describe()) {
            let again = acl::file::parse(acl, &copy, &shown).unwrap();
            assert_eq!(
                again[0].describe().escape_ascii().to_string(),
                shown.escape_ascii().to_string()
            );
        }
    });
}

pub fn seeds() -> Vec<Vec<u8>> {
    let users = [
        "user a on >p <p #5e884898da28047151d0e56f8dc6292773603d0d6aabbdd62a11ef721d1542d8 ~k* &c* +@all -get",
        "user b off nopass %R~a %W~b resetchannels +config|get +select|0 -@read (~x* +set) (allkeys allcommands)",
        "user c reset resetkeys allchannels nocommands resetpass clearselectors skip-sanitize-payload",
        "rename-command get \"\"\nsave 1 2\nsave 3 4\nreplicaof localhost 1\nnotify-keyspace-events KEA",
    ];
    let lines = DIRECTIVES
        .iter()
        .map(|directive| format!("{} \"{}\"", directive.name(), directive.default));
    lines
        .chain(users.map(String::from))
        .map(String::into_bytes)
        .collect()
}
