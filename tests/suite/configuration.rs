//! Configuration files, flags, `CONFIG REWRITE` and `--check-config`.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::process::Command;

use crate::support::{Program, Reply, Server, run, wait_until};

const CONFIG: &str =
    "# caf\u{e9}\nmaxmemory 100mb\nhash-max-ziplist-entries 7\naclfile users.acl\n";
const USERS: &str = "# caf\u{e9}\nuser alice on >secret ~a* +get\n";

fn start_with(files: &[(&str, &[u8])], flags: &[&str]) -> Server {
    let mut server = Server::prepare(Program::Respd);
    for (name, bytes) in files {
        fs::write(server.path(name), bytes).unwrap();
    }
    server.launch(&[&["redis.conf"], flags].concat());
    server
}

fn check_config(text: &str) -> (bool, String) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("redis.conf"), text).unwrap();
    let output = Command::new(Program::Respd.path())
        .args(["--check-config", "redis.conf"])
        .current_dir(&folder)
        .output()
        .unwrap();
    (
        output.status.success(),
        String::from_utf8(output.stdout).unwrap(),
    )
}

#[test]
fn files_mean_the_same_however_they_were_saved() {
    let forms: [fn(&str) -> Vec<u8>; 9] = [
        |text| text.into(),
        |text| text.replace('\n', "\r\n").into(),
        |text| text.replace('\n', "\r").into(),
        |text| format!("\u{feff}{}", text.split_once('\n').unwrap().1).into(),
        |text| {
            format!("\u{feff}{text}")
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect()
        },
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        |text| text.replace(' ', " \t").trim_end().into(),
        |text| {
            text.replace("maxmemory 100mb", "MaxMemory 100MB")
                .replace("user ", "USER ")
                .replace("+get", "+GET")
                .into()
        },
        |text| text.chars().map(|letter| letter as u8).collect(),
    ];
    for save in forms {
        let server = start_with(
            &[("redis.conf", &save(CONFIG)), ("users.acl", &save(USERS))],
            &[],
        );
        let mut client = server.client();
        client.check(
            "CONFIG GET maxmemory hash-max-listpack-entries",
            r#"["hash-max-listpack-entries", "7", "maxmemory", "104857600"]"#,
        );
        client.check("AUTH alice secret", "+OK");
        client.check("GET b", "-NOPERM No permissions to access a key");
    }
}

#[test]
fn flags_override_files_and_includes() {
    let files: [(&str, &[u8]); 3] = [
        ("redis.conf", b"hz 20\ninclude *.inc\n"),
        ("a.inc", b"hz 30\ntimeout 5\n"),
        ("b.inc", b"hz 40"),
    ];
    let flags = [
        "--maxmemory 128mb",
        "--timeout",
        "9",
        "--save",
        "5",
        "6",
        "--save",
        "7 8",
        "--masteruser",
        "--odd",
    ];
    let expected = r#"["hz", "40", "masteruser", "--odd", "maxmemory", "134217728", "save", "5 6 7 8", "timeout", "9"]"#;
    start_with(&files, &flags)
        .client()
        .check("CONFIG GET hz masteruser maxmemory save timeout", expected);
}

#[test]
fn a_bad_line_stops_start_up_with_its_place_and_cause() {
    let cases = [
        (
            "port 99999",
            "argument must be between 0 and 65535 inclusive",
        ),
        ("cluster-enabled yes", "no cluster mode"),
        ("loadmodule json.so", "cannot load modules"),
        ("include redis.conf", "include itself"),
        ("logfile \"open", "Unbalanced quotes"),
        ("rename-command nothing x", "No such command"),
    ];
    for (line, cause) in cases {
        let mut server = Server::prepare(Program::Respd);
        fs::write(server.path("redis.conf"), format!("hz 10\n{line}\n")).unwrap();
        server.spawn(server.command(&["redis.conf"]));
        assert!(!server.wait_for_exit().success());
        assert!(
            server.log().contains("redis.conf, at line 2") && server.log().contains(cause),
            "{}",
            server.log()
        );
    }
}

#[test]
fn check_config_lists_every_problem() {
    let expected = "\
error: redis.conf:1: Bad directive or wrong number of arguments; did you mean 'maxmemory'?
error: redis.conf:3: Error in user declaration '+nothing': Unknown command or category name in ACL
error: redis.conf:4: argument must be 'yes' or 'no'
notice: redis.conf:2: 'io-threads' has no effect in respd
errors: 3, directives without effect: 1
";
    assert_eq!(
        check_config("maxmemroy 1gb\nio-threads 4\nuser bob +nothing\nappendonly maybe\n"),
        (false, expected.into())
    );
}

#[test]
fn the_example_is_valid_with_every_directive_uncommented_or_not() {
    let example = include_str!("../../redis.conf.example");
    assert_eq!(
        check_config(example),
        (true, "errors: 0, directives without effect: 0\n".into())
    );
    let is_setting = |line: &&str| line.starts_with(|letter: char| letter.is_ascii_lowercase());
    let needs_files = |line: &&str| {
        [
            "tls-port",
            "tls-replication",
            "tls-cluster",
            "aclfile",
            "include",
            "dir",
        ]
        .iter()
        .any(|name| line.starts_with(name))
    };
    let settings: Vec<_> = example
        .lines()
        .filter_map(|line| line.strip_prefix('#'))
        .filter(is_setting)
        .filter(|line| !needs_files(line))
        .collect();
    assert!(settings.len() > 50);
    assert_eq!(
        check_config(&settings.join("\n")),
        (true, "errors: 0, directives without effect: 0\n".into())
    );
}

#[test]
fn rewrite_keeps_comments_and_is_read_back_by_respd_and_redis() {
    let mut server = start_with(
        &[(
            "redis.conf",
            b"# keep me\nhz 20\n\n# and me\nhz 30\nslave-priority 5\n",
        )],
        &[],
    );
    let mut client = server.client();
    client.check(
        r#"CONFIG SET hz 40 masterauth "a \"b\"\n" save "1 2 3 4" client-output-buffer-limit "pubsub 1 2 3""#,
        "+OK",
    );
    client.check("ACL SETUSER bob on >pw \"~it's*\" +get (~b +set)", "+OK");
    client.check("CONFIG REWRITE", "+OK");
    let text = fs::read_to_string(server.path("redis.conf")).unwrap();
    assert!(
        text.starts_with("# keep me\nhz 40\n\n# and me\nreplica-priority 5\n"),
        "{text}"
    );
    client.check("CONFIG REWRITE", "+OK");
    assert_eq!(fs::read_to_string(server.path("redis.conf")).unwrap(), text);
    for program in [Program::Respd, Program::Redis] {
        server.program = program;
        server.launch(&["redis.conf"]);
        server
            .client()
            .check("CONFIG GET masterauth", r#"["masterauth", "a \"b\"\n"]"#);
        server.client().check("ACL DRYRUN bob SET b 1", "+OK");
    }
}

#[test]
fn every_directive_of_the_newer_peers_is_known_and_takes_their_defaults() {
    let ours = Server::start(&[]).client().call("CONFIG GET *");
    for program in [Program::Redis86, Program::Valkey] {
        let theirs = Server::start_program(program, &[])
            .client()
            .call("CONFIG GET *");
        let mut lines = String::new();
        for pair in theirs.items().chunks(2) {
            let name = pair[0].text();
            assert!(ours.field(&name).is_some(), "{name} of {program:?}");
            if name != "dir" {
                lines += &format!("{name} {}\n", pair[1]);
            }
        }
        let (is_valid, report) = check_config(&lines);
        assert!(is_valid, "{report}");
    }
}

#[test]
fn valkeys_names_are_rewritten_as_those_that_every_peer_reads() {
    let file = b"primaryauth secret\ncommandlog-execution-slower-than 7\n";
    let mut server = start_with(&[("redis.conf", file)], &["--primaryuser", "sync"]);
    server.client().check("CONFIG REWRITE", "+OK");
    for program in [
        Program::Respd,
        Program::Redis74,
        Program::Redis82,
        Program::Redis86,
        Program::Valkey,
    ] {
        server.program = program;
        server.launch(&["redis.conf"]);
        let mut client = server.client();
        client.check("CONFIG GET masterauth", r#"["masterauth", "secret"]"#);
        client.check("CONFIG GET masteruser", r#"["masteruser", "sync"]"#);
        client.check(
            "CONFIG GET slowlog-log-*",
            r#"["slowlog-log-slower-than", "7"]"#,
        );
    }
}

#[test]
fn the_log_has_each_format_from_its_first_line_and_can_change() {
    let server = Server::start(&["--log-format", "json"]);
    let mut client = server.client();
    let pid = server.pid();
    let mut last_line = |settings: &str| {
        client.check(&format!("CONFIG SET {settings}"), "+OK");
        client.check(r#"DEBUG LOG "a\"b\n\x01\\""#, "+OK");
        Reply::Status(server.log().lines().last().unwrap().into())
    };
    assert!(
        server
            .log()
            .starts_with(&format!(r#"{{"pid":{pid},"role":"primary","#))
    );

    let line = last_line("log-timestamp-format iso8601");
    let expected = r#"+{<any>"timestamp":"20<any>-<any>T<any>","level":"warning","message":"DEBUG LOG: a\"b\n\u0001\\"}"#;
    assert!(line.matches(expected), "{line}");

    let line = last_line("log-format logfmt log-timestamp-format milliseconds");
    let expected =
        r#"+pid=<any> role=primary timestamp="<any>" level=warning message="DEBUG LOG: a'b  \\""#;
    assert!(line.matches(expected), "{line}");
    let millis: u64 = line.text().split('"').nth(1).unwrap().parse().unwrap();
    assert!(millis > 1_700_000_000_000);
}

#[test]
fn the_unix_socket_gets_its_group_or_the_server_says_why_not() {
    let ask_id = |option| run(Command::new("id").arg(option), b"").trim().to_owned();
    let flags = |group| ["--unixsocket", "socket", "--unixsocketgroup", group];
    let group = ask_id("-gn");
    let mut server = Server::start(&flags(&group));
    let owner = fs::metadata(server.path("socket")).unwrap().gid();
    assert_eq!(owner.to_string(), ask_id("-g"));
    let mut client = server.client();
    client.check(
        "CONFIG SET unixsocketgroup nobody-has-it",
        "-ERR <any>there is no group 'nobody-has-it'",
    );
    client.check("CONFIG SET unixsocketgroup ''", "+OK");

    server.spawn(server.command(&flags("no-such-group")));
    assert!(!server.wait_for_exit().success());
    assert!(server.log().contains("there is no group 'no-such-group'"));
}

#[test]
fn a_damaged_tail_of_the_aof_is_set_aside_only_up_to_the_allowed_size() {
    let mut server = Server::start(&["--appendonly", "yes"]);
    server.client().check("SET k v", "+OK");
    server.kill();
    let path = server.path("appendonlydir/appendonly.aof.1.incr.aof");
    let sound = fs::read(&path).unwrap();
    fs::write(&path, [&sound[..], b"0123456789"].concat()).unwrap();
    let flags = |size| {
        [
            "--appendonly",
            "yes",
            "--aof-load-corrupt-tail-max-size",
            size,
        ]
    };
    for size in ["0", "9"] {
        server.spawn(server.command(&flags(size)));
        assert!(!server.wait_for_exit().success());
    }
    server.launch(&flags("10"));
    server.client().check("GET k", "\"v\"");
    assert_eq!(fs::read(&path).unwrap(), sound);
    let tail = format!("{}.cut-at-{}", path.display(), sound.len());
    assert_eq!(fs::read(tail).unwrap(), b"0123456789");
}

#[test]
fn every_directive_of_redis_is_known_with_its_default() {
    let ours = Server::start(&[]);
    let theirs = Server::start_program(Program::Redis, &[]);
    let ours = ours.client().call("CONFIG GET *");
    let theirs = theirs.client().call("CONFIG GET *");
    for pair in theirs.items().chunks(2) {
        let name = pair[0].text();
        match name.as_str() {
            // Each server has its own.
            "port" | "dir" => {}
            // Unlike Redis, a replica stops at a command that it does not understand.
            "propagation-error-behavior" => assert_eq!(ours.field(&name).unwrap().text(), "stop"),
            // Defragmentation costs nothing until there is something to gain.
            "activedefrag" => assert_eq!(ours.field(&name).unwrap().text(), "yes"),
            "active-defrag-ignore-bytes" => {
                assert_eq!(ours.field(&name).unwrap().text(), "10485760");
            }
            _ => assert_eq!(ours.field(&name), Some(&pair[1]), "{name}"),
        }
    }
}

#[test]
fn no_directive_at_its_largest_value_overflows() {
    let [primary, replica] =
        [(); 2].map(|()| Server::start(&["--appendonly", "yes", "--repl-diskless-sync", "no"]));
    let mut clients = [primary.client(), replica.client()];
    clients[1].check(&format!("REPLICAOF 127.0.0.1 {}", primary.port), "+OK");
    for client in &mut clients {
        let pairs = client.call("CONFIG GET *");
        let numeric = pairs
            .items()
            .chunks(2)
            .filter(|pair| pair[1].text().parse::<i64>().is_ok());
        // No write would get past the directive that asks for replicas.
        for name in numeric
            .map(|pair| pair[0].text())
            .filter(|name| !name.ends_with("-to-write"))
        {
            for value in [u64::MAX, i64::MAX as u64, i32::MAX as u64] {
                if client
                    .call(&format!("CONFIG SET {name} {value}"))
                    .matches("+OK")
                {
                    break;
                }
            }
        }
        let most = i64::MAX;
        let policy = "maxmemory-policy allkeys-lfu";
        let limits = format!("client-output-buffer-limit \"normal 0 1 {most} replica 0 1 {most}\"");
        client.check(
            &format!("CONFIG SET {limits} save \"{most} {most}\" {policy}"),
            "+OK",
        );
    }
    let [writer, reader] = &mut clients;
    crate::persistence::data::fill(writer, 300);
    writer.check("EVAL \"for i = 1, 1e6 do end return 1\" 0", "1");
    assert_eq!(
        writer
            .call("EVAL \"return string.rep('x', 1e7)\" 0")
            .bytes()
            .len(),
        10_000_000
    );
    writer.check("WAIT 1 0", "1");
    // The work of each second has its own arithmetic.
    let started: u64 = reader.info("uptime_in_seconds").parse().unwrap();
    wait_until("a second has passed", || {
        reader.info("uptime_in_seconds").parse::<u64>().unwrap() > started + 1
    });
    assert_eq!(reader.call("DEBUG DIGEST"), writer.call("DEBUG DIGEST"));
}

#[test]
fn standard_input_and_version_work() {
    let respd = || Command::new(Program::Respd.path());
    assert!(run(respd().arg("--version"), b"").starts_with("Redis server v=8.6.0 "));
    assert!(
        run(
            respd().args(["--check-config", "-"]),
            b"jemalloc-bg-thread no"
        )
        .contains("standard input:1: 'jemalloc-bg-thread'")
    );
}
