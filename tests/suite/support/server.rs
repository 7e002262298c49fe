use std::fs::{self, OpenOptions};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicU16, Ordering};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::{Client, Method, wait_until};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Program {
    Respd,
    /// Debian's 7.0: the oldest peer.
    Redis,
    Redis74,
    Redis82,
    /// The reference.
    Redis86,
    /// Redis 8.6 with Redis Stack's modules.
    Stack,
    Valkey,
}

impl Program {
    pub const PEERS: [Self; 2] = [Self::Redis, Self::Valkey];

    pub fn path(self) -> PathBuf {
        let peer = match self {
            Self::Respd => return env!("CARGO_BIN_EXE_respd").into(),
            Self::Redis => "redis-server",
            Self::Redis74 => "redis-7.4",
            Self::Redis82 => "redis-8.2",
            Self::Redis86 => "redis-8.6",
            Self::Stack => "stack-8.6",
            Self::Valkey => "valkey-server",
        };
        let path = Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("target/peers")
            .join(peer);
        assert!(
            path.exists(),
            "{} is missing: run scripts/peers, as `make test` does",
            path.display()
        );
        path
    }
}

/// A port below the kernel's ephemeral range, so that no outgoing connection can take it meanwhile.
pub fn free_port() -> u16 {
    static TAKEN: AtomicU16 = AtomicU16::new(0);
    let first = 10_000 + (std::process::id() % 40) as u16 * 500;
    let mut candidates =
        std::iter::repeat_with(|| first + TAKEN.fetch_add(1, Ordering::Relaxed) % 2000).take(2000);
    candidates
        .find(|&port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok())
        .expect("a free port")
}

/// A server process on loopback, in a folder of its own. It is killed on drop.
pub struct Server {
    pub program: Program,
    pub port: u16,
    /// For every launch, if it is not left to the default.
    pub method: Option<Method>,
    folder: TempDir,
    process: Option<Child>,
}

impl Server {
    /// Starts respd with these flags, and waits until it is ready.
    pub fn start(flags: &[&str]) -> Self {
        Self::start_program(Program::Respd, flags)
    }

    pub fn start_using(method: Method, flags: &[&str]) -> Self {
        let mut server = Self::prepare(Program::Respd);
        server.method = Some(method);
        server.launch(flags);
        server
    }

    pub fn start_program(program: Program, flags: &[&str]) -> Self {
        let mut server = Self::prepare(program);
        server.launch(flags);
        server
    }

    /// Starts respd under these options of `prlimit`.
    pub fn start_capped(limits: &[&str], flags: &[&str]) -> Self {
        let mut server = Self::prepare(Program::Respd);
        let plain = server.command(flags);
        let mut capped = Command::new("prlimit");
        capped
            .args(limits)
            .arg("--core=0")
            .arg(plain.get_program())
            .args(plain.get_args());
        server.spawn(capped);
        server.wait_until_ready();
        server
    }

    /// A folder and a port, with nothing running yet.
    pub fn prepare(program: Program) -> Self {
        Self {
            program,
            port: free_port(),
            method: None,
            folder: TempDir::new().unwrap(),
            process: None,
        }
    }

    /// Kills the process if there is one, starts another in the same folder, and waits for it.
    pub fn launch(&mut self, flags: &[&str]) {
        self.spawn(self.command(flags));
        self.wait_until_ready();
    }

    /// The command line. Flags override the defaults, and may start with a configuration file.
    pub fn command(&self, flags: &[&str]) -> Command {
        let has_file = flags.first().is_some_and(|first| !first.starts_with("--"));
        let (file, flags) = flags.split_at(usize::from(has_file));
        let mut command = Command::new(self.program.path());
        command
            .args(file)
            .args(["--bind", "127.0.0.1", "--port", &self.port.to_string()]);
        if let Some(method) = self.method {
            command.args(["--bgsave-default-method", method.name()]);
        }
        command
            .args(["--save", "", "--enable-debug-command", "yes"])
            .args(flags);
        command
    }

    /// Like `launch`, but with any command, and without waiting.
    pub fn spawn(&mut self, mut command: Command) {
        self.kill();
        let _ = fs::remove_file(self.path("server.log"));
        let log = OpenOptions::new()
            .create(true)
            .append(true)
            .open(self.path("server.log"))
            .unwrap();
        command
            .current_dir(self.folder.path())
            .stdin(Stdio::null())
            .stdout(log.try_clone().unwrap())
            .stderr(log);
        self.process = Some(command.spawn().unwrap());
    }

    /// Builds C source into a library for `LD_PRELOAD`, in the server's folder.
    pub fn compile_library(&self, source: &str) -> PathBuf {
        let library = self.path("preload.so");
        let mut compiler = Command::new("cc");
        compiler
            .args(["-shared", "-fPIC", "-xc", "-", "-o"])
            .arg(&library);
        super::run(&mut compiler, source.as_bytes());
        library
    }

    pub fn wait_until_ready(&mut self) {
        wait_until("the server is ready", || {
            let is_ready = self.log().contains("Ready to accept connections");
            assert!(
                is_ready || self.exit_status().is_none(),
                "the server exited:\n{}",
                self.log()
            );
            is_ready
        });
    }

    pub fn address(&self) -> SocketAddr {
        (Ipv4Addr::LOCALHOST, self.port).into()
    }

    pub fn client(&self) -> Client {
        Client::connect(self.address())
    }

    /// redis-cli, pointed at this server.
    pub fn cli(&self) -> Command {
        let mut cli = Command::new("redis-cli");
        cli.args(["-h", "127.0.0.1", "-p", &self.port.to_string()]);
        cli
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.path("server.log")).unwrap_or_default()).into_owned()
    }

    pub fn pid(&self) -> u32 {
        self.process.as_ref().expect("a process").id()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_raw(self.pid() as i32).unwrap(), signal).unwrap();
    }

    pub fn wait_for_exit(&mut self) -> ExitStatus {
        wait_until("the server exits", || self.exit_status().is_some());
        self.exit_status().unwrap()
    }

    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            let _ = process.kill();
            let _ = process.wait();
        }
    }

    fn exit_status(&mut self) -> Option<ExitStatus> {
        self.process
            .as_mut()
            .expect("a process")
            .try_wait()
            .unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.log();
            let tail: Vec<_> = log.lines().rev().take(30).collect();
            eprintln!("The log of {:?} ends:", self.program);
            for line in tail.iter().rev() {
                eprintln!("  {line}");
            }
        }
    }
}
