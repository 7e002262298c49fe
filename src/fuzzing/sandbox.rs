//! A server without sockets, whose table lacks every command that could reach outside it.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::LazyLock;
use std::time::Duration;
use std::{fs, io};

use crate::config::{Config, DataDir, Directive};
use crate::engine::command::flags::ADMIN;
use crate::engine::command::{Command, CommandTable, Family, Handler, Registered};
use crate::engine::{Args, Context, Core, Engine, Hosting, Io, Outcome, Owner, Sent};
use crate::keyspace::{Entry, Keyspace};
use crate::persistence::rdb::{LoadOptions, ReplicationPoint};
use crate::persistence::{Snapshot, digest};
use crate::replication::Point;
use crate::resp::{encode_request, parse_reply};
use crate::sys::connection::{Endpoints, Handle, SocketInfo};
use crate::sys::world::System;
use crate::types::sorted_set::SortedSet;

/// Small limits, so that a slow or large run means a fault.
const LIMITS: [(&str, &str); 5] = [
    ("busy-reply-threshold", "20"),
    ("save", ""),
    ("proto-max-bulk-len", "1mb"),
    ("client-output-buffer-limit", "normal 4mb 0 0"),
    ("lua-memory-limit", "64mb"),
];
/// The administrative commands that touch nothing but memory.
const HARMLESS_COMMANDS: [&str; 7] = [
    "acl", "client", "latency", "slowlog", "monitor", "pfdebug", "role",
];
/// How the names of the directives start that an input may set.
pub const HARMLESS_DIRECTIVES: [&str; 13] = [
    "hash-",
    "list-",
    "set-max-",
    "zset-",
    "stream-",
    "notify-",
    "lazyfree-",
    "lfu-",
    "slowlog-",
    "latency-",
    "tracking-",
    "maxmemory-policy",
    "legacy-bulk-",
];

static SCRATCH: LazyLock<PathBuf> = LazyLock::new(|| {
    std::env::var_os("FUZZ_SCRATCH")
        .expect("FUZZ_SCRATCH names a folder")
        .into()
});
static TABLE_WITHOUT_SCRIPTS: LazyLock<Vec<&Family>> = LazyLock::new(|| harmless_families(false));
static TABLE_WITH_SCRIPTS: LazyLock<Vec<&Family>> = LazyLock::new(|| harmless_families(true));
static CONFIG: LazyLock<Handler> = LazyLock::new(|| {
    let table = crate::commands::table();
    table
        .find_subcommand(table.find(b"config").unwrap(), b"set")
        .unwrap()
        .handler
});
static CONFIG_SET: [Command; 1] =
    [Command::new("set", 4, set_if_harmless).doc("", "name value", "")];

/// The rows are left out and not renamed, because an AOF finds commands by their original names.
fn harmless_families(with_scripts: bool) -> Vec<&'static Family> {
    let is_harmless = |known: &&Registered| {
        let row = known.command.row;
        let is_admin = row.has(ADMIN) || row.subcommands.iter().any(|row| row.has(ADMIN));
        (!is_admin || HARMLESS_COMMANDS.contains(&row.name))
            && row.name != "migrate"
            && (with_scripts || known.group != "scripting")
    };
    let family = |group, categories, row| {
        &*Box::leak(Box::new(Family {
            group,
            categories,
            commands: vec![row].leak(),
        }))
    };
    crate::commands::table()
        .top_level()
        .filter(is_harmless)
        .map(|known| {
            family(
                known.group,
                known.categories,
                Command {
                    ..*known.command.row
                },
            )
        })
        .chain([family(
            "server",
            crate::acl::category::Categories::empty(),
            Command::container("config", &CONFIG_SET),
        )])
        .collect()
}

fn set_if_harmless(cx: &mut Context, args: &mut Args) -> Outcome {
    let name = args.request().get(2).unwrap_or_default();
    let is_harmless = HARMLESS_DIRECTIVES
        .iter()
        .any(|start| name.starts_with(start.as_bytes()));
    if !is_harmless {
        return Err("ERR not in the sandbox".into());
    }
    CONFIG(cx, args)
}

pub fn table() -> CommandTable {
    CommandTable::new(&TABLE_WITHOUT_SCRIPTS)
}

struct NoSockets;

impl Io for NoSockets {
    /// A pattern can backtrack for ever, and `SCRIPT KILL` must be able to end that.
    fn serve(&mut self, _: &mut Keyspace, engine: &mut Engine, _: Duration) {
        let _ = engine.scripts.kill(crate::scripting::Origin::Eval);
    }

    fn connect(
        &mut self,
        _: Owner,
        _: SocketAddr,
        _: bool,
        _: &mut Engine,
    ) -> io::Result<SocketInfo> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

pub struct Sandbox {
    pub db: Keyspace,
    pub engine: Engine,
    io: NoSockets,
}

impl Sandbox {
    pub fn new() -> Self {
        Self::with(table())
    }

    /// Only for scripts that are known to end.
    pub fn with_scripts() -> Self {
        Self::with(CommandTable::new(&TABLE_WITH_SCRIPTS))
    }

    fn with(table: CommandTable) -> Self {
        static DEFAULTS: LazyLock<Config> = LazyLock::new(|| {
            let mut config = Config {
                dir: DataDir(crate::sys::disk::open_dir(&SCRATCH).unwrap()),
                ..Config::default()
            };
            for (name, value) in LIMITS {
                Directive::find(name.as_bytes())
                    .unwrap()
                    .set(&mut config, value.as_bytes())
                    .unwrap();
            }
            config
        });
        // An embedded engine refuses to fork, and leaves the process alone.
        let engine = Engine::new(
            DEFAULTS.clone(),
            table,
            Hosting::Embedded,
            Rc::new(System::default()),
        );
        Self {
            db: engine.new_keyspace(),
            engine,
            io: NoSockets,
        }
    }

    pub fn core(&mut self) -> Core<'_> {
        Core {
            db: &mut self.db,
            engine: &mut self.engine,
            io: &mut self.io,
        }
    }

    pub fn connect(&mut self) -> Handle {
        let socket = SocketInfo {
            endpoints: Endpoints::Unix,
            ..SocketInfo::NONE
        };
        let owner = self
            .engine
            .admit(socket)
            .expect("there is room for a client");
        owner.handle()
    }

    /// Starts a replication stream, which nobody takes.
    pub fn start_propagating(&mut self) {
        let point = Point {
            id: "0".repeat(40),
            offset: 0,
            db: 0,
        };
        self.engine.replication.resume_from(point);
        self.engine.promote();
    }

    pub fn propagated(&mut self) -> Vec<u8> {
        self.engine.replication.stream().unwrap().ready().to_vec()
    }

    /// Takes a turn of the loop in which `client` sends `bytes`, and gives what it gets back.
    pub fn send(&mut self, client: Handle, bytes: &[u8]) -> Vec<u8> {
        if let Some(client) = self.engine.clients.get_mut(client) {
            client.input.feed(bytes);
        }
        while self.core().run_client(client) {}
        self.core().run_due_work();
        let mut woken = VecDeque::new();
        self.engine.take_runnable(&mut woken);
        for owner in woken {
            self.core().process_input(owner);
        }
        let mut writers = Vec::new();
        self.engine.take_writers(&mut writers);
        let mut answer = Vec::new();
        for owner in writers {
            let replies = self.take_replies(owner);
            if owner == Owner::Client(client) {
                answer = replies;
            }
        }
        while self.engine.next_closed().is_some() {}
        answer
    }

    fn take_replies(&mut self, owner: Owner) -> Vec<u8> {
        let Some(output) = self.engine.output(owner) else {
            return Vec::new();
        };
        let replies = output.take();
        assert_whole_replies(&replies);
        let sent = Sent {
            count: replies.len(),
            is_writable: true,
            is_flushed: true,
        };
        self.engine.note_sent(owner, sent);
        replies
    }

    pub fn call(&mut self, client: Handle, words: &[impl AsRef<[u8]>]) -> Vec<u8> {
        let mut request = Vec::new();
        encode_request(&mut request, words.iter());
        self.send(client, &request)
    }

    /// As in Redis, a packed sorted set drops the sign of a zero, and a copy may be packed where the
    /// original is not. The digests of such data prove nothing.
    pub fn has_same_data(&self, other: &Self) -> bool {
        let [ours, theirs] = [self, other].map(|server| server.db.databases());
        let has_negative_zero = |entry: &Entry| match entry.value::<SortedSet>() {
            Ok(set) => set
                .iter()
                .any(|(_, score)| score == 0.0 && score.is_sign_negative()),
            _ => false,
        };
        digest::of_databases(ours) == digest::of_databases(theirs)
            || ours
                .iter()
                .chain(theirs)
                .flat_map(|database| database.iter())
                .any(has_negative_zero)
    }

    pub fn snapshot(&self) -> Vec<u8> {
        let point = ReplicationPoint {
            id: "0".repeat(40),
            offset: 1,
            db: 0,
        };
        let snapshot = Snapshot {
            databases: self.db.databases(),
            libraries: self.engine.scripts.library_sources(),
            config: &self.engine.config,
            version: self.engine.config.rdb_version,
            now: self.engine.clock.unix_millis(),
            replication_point: Some(point),
            is_aof_base: false,
        };
        let mut bytes = Vec::new();
        snapshot.write(&mut bytes, &mut || ()).unwrap();
        bytes
    }

    pub fn load_snapshot(&mut self, bytes: &[u8]) -> Result<(), String> {
        let options = LoadOptions {
            size: bytes.len() as u64,
            keeps_expired: true,
            merges: false,
        };
        self.core().load_snapshot(bytes, options)
    }

    /// Loads an AOF whose manifest may name `base` and `increment`.
    pub fn load_aof(
        &mut self,
        manifest: &[u8],
        base: &[u8],
        increment: &[u8],
    ) -> Result<(), String> {
        let folder = SCRATCH.join(&self.engine.config.appenddirname);
        let _ = fs::remove_dir_all(&folder);
        fs::create_dir(&folder).unwrap();
        for (name, bytes) in [
            ("appendonly.aof.manifest", manifest),
            ("base", base),
            ("increment", increment),
        ] {
            fs::write(folder.join(name), bytes).unwrap();
        }
        self.core().reload_aof()
    }

    /// Whatever the server holds, it must be able to save and to load again.
    pub fn assert_survives_a_snapshot(&mut self) {
        let mut copy = Self::new();
        copy.load_snapshot(&self.snapshot()).unwrap();
        assert!(copy.has_same_data(self), "a snapshot changes the data");
    }
}

fn assert_whole_replies(mut rest: &[u8]) {
    use crate::resp::ReplyError::TooDeep;
    while !rest.is_empty() {
        match parse_reply(rest, &mut ()) {
            Ok(len) => rest = &rest[len..],
            Err(TooDeep) => return,
            Err(error) => panic!("{error}: {}", rest[..rest.len().min(300)].escape_ascii()),
        }
    }
}
