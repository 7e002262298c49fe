//! Walks the command table to show that ACL guards all of it.

use crate::support::{Client, Reply, Server};

const OPEN_TO_ALL: [&str; 4] = ["auth", "hello", "quit", "reset"];

/// A request of the right length for each command and subcommand, and whether it names a key.
fn requests(client: &mut Client) -> Vec<(Vec<String>, bool)> {
    let table = client.call("COMMAND");
    let rows = table
        .items()
        .iter()
        .flat_map(|row| match row.items()[9].items() {
            [] => std::slice::from_ref(row),
            subcommands => subcommands,
        });
    let request = |row: &Reply| {
        let name = row.items()[0].text();
        let arity = row.items()[1].integer();
        let specs = row.items()[8].items();
        // Ones do as a count of keys, as a key and as a number.
        let mut words: Vec<String> = name.split('|').map(String::from).collect();
        words.resize(
            arity.unsigned_abs() as usize + if arity < 0 && !specs.is_empty() { 2 } else { 0 },
            "1".into(),
        );
        if name.starts_with("xread") {
            words.splice(1.., "GROUP 1 1 STREAMS 1 1".split(' ').map(String::from));
        }
        (
            words,
            specs
                .iter()
                .any(|spec| !spec.to_string().contains("not_key")),
        )
    };
    rows.map(request)
        .filter(|(words, _)| !OPEN_TO_ALL.contains(&&*words[0]))
        .collect()
}

#[test]
fn every_command_is_refused_without_a_login_the_command_or_its_keys() {
    let server = Server::start(&[
        "--requirepass",
        "secret",
        "--user idle on nopass ~* &*",
        "--user keyless on nopass +@all",
    ]);
    let mut admin = server.client();
    let mut stranger = server.client();
    let mut idle = server.client();
    let mut keyless = server.client();
    admin.check("AUTH secret", "+OK");
    idle.check("AUTH idle x", "+OK");
    keyless.check("AUTH keyless x", "+OK");
    let requests = requests(&mut admin);
    assert!(requests.len() > 300);
    for (words, has_keys) in requests {
        let start = if words[0] == "exec" {
            "-EXECABORT Transaction discarded because of: "
        } else {
            "-"
        };
        assert!(
            stranger
                .call_args(&words)
                .matches(&format!("{start}NOAUTH <any>")),
            "{words:?}"
        );
        assert!(
            idle.call_args(&words).matches(&format!(
                "{start}NOPERM User idle has no permissions to run <any>"
            )),
            "{words:?}"
        );
        assert!(
            !has_keys
                || keyless
                    .call_args(&words)
                    .matches("-NOPERM No permissions to access a key"),
            "{words:?}"
        );
    }
}

#[test]
fn an_acl_file_is_saved_and_loads_whole_or_not_at_all() {
    let mut server = Server::prepare(crate::support::Program::Respd);
    std::fs::write(server.path("users.acl"), "").unwrap();
    server.launch(&["--aclfile", "users.acl"]);
    let mut admin = server.client();
    let mut bob = server.client();
    admin.check(
        "ACL SETUSER bob on >secret %R~a* &news +@read -keys (~b +set)",
        "+OK",
    );
    let users = admin.call("ACL LIST");
    admin.check("ACL SAVE", "+OK");
    assert!(
        !std::fs::read_to_string(server.path("users.acl"))
            .unwrap()
            .contains("secret")
    );
    admin.check("ACL SETUSER bob reset", "+OK");
    admin.check("ACL LOAD", "+OK");
    bob.check("AUTH bob secret", "+OK");
    std::fs::write(
        server.path("users.acl"),
        "user carol on\nuser dave +nothing\n",
    )
    .unwrap();
    admin.check("ACL LOAD", "-ERR users.acl:2: <any>");
    assert_eq!(admin.call("ACL LIST"), users);
    bob.check("GET a", "nil");
    std::fs::write(server.path("users.acl"), "user carol on\n").unwrap();
    admin.check("ACL LOAD", "+OK");
    assert!(bob.is_closed());
}

#[test]
fn loading_the_acl_file_closes_only_the_clients_that_it_affects() {
    let mut server = Server::prepare(crate::support::Program::Respd);
    let file = server.path("users.acl");
    let write = |users: &[&str]| std::fs::write(&file, users.join("\n")).unwrap();
    write(&[
        "user kept on nopass ~* +@all",
        "user removed on nopass +@all",
        "user listener on nopass &news +@all",
    ]);
    server.launch(&["--aclfile", "users.acl"]);
    let [mut kept, mut removed, mut listener] = ["kept", "removed", "listener"].map(|name| {
        let mut client = server.client();
        client.check(&format!("AUTH {name} any"), "+OK");
        client
    });
    listener.call("SUBSCRIBE news");

    write(&[
        "user kept on nopass ~own:* +@all",
        "user listener on nopass &other +@all",
    ]);
    server.client().check("ACL LOAD", "+OK");
    kept.check("GET own:1", "nil");
    kept.check("GET k", "-NOPERM No permissions to access a key");
    assert!(removed.is_closed());
    assert!(listener.is_closed());
}
