//! A load generator lean enough to saturate a single-threaded server from one core. It spins
//! instead of sleeping, because waking a client is billed to the server and, on a virtual machine,
//! costs more than the request.
//!
//!     load port=N [seconds=N | requests=N | until_told=1] [NAME=N ...] -- ARG... [; ARG...]
//!
//! `__rand_int__` in an argument becomes a number below `keys`: a random one, or with `in_order=1`
//! each in turn, or with `zipf=1` the n-th with a chance of 1/n. `clients` connections send `depth`
//! requests at a time, `subscribers` listen to `channel`, and with `probe=1` one more sends PINGs.
//! With `until_told=1` it ends once something is published to `stop`.
//! It prints the requests answered, then the probe's 99.9th percentile and worst wait in nanoseconds.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

const HOLE: &[u8] = b"__rand_int__";
const STALL: Duration = Duration::from_secs(120);

struct Client {
    socket: TcpStream,
    /// Reply values still owed, counting the elements of opened arrays.
    owed: usize,
    /// Bytes of a bulk payload still to skip.
    skip: usize,
    /// The start of a header line that the last read cut.
    partial: Vec<u8>,
    sent_at: Instant,
}

impl Client {
    fn connect(port: u16) -> Self {
        let socket = TcpStream::connect(("127.0.0.1", port)).expect("a server");
        socket.set_nodelay(true).expect("socket options");
        socket.set_nonblocking(true).expect("socket options");
        Self {
            socket,
            owed: 0,
            skip: 0,
            partial: Vec::new(),
            sent_at: Instant::now(),
        }
    }

    fn send(&mut self, mut bytes: &[u8], replies: usize, now: Instant) {
        self.owed = replies;
        self.sent_at = now;
        while !bytes.is_empty() {
            match self.socket.write(bytes) {
                Ok(count) => bytes = &bytes[count..],
                Err(error) => assert_eq!(error.kind(), ErrorKind::WouldBlock),
            }
        }
    }

    fn read(&mut self, buffer: &mut [u8]) -> usize {
        match self.socket.read(buffer) {
            Ok(0) => panic!("closed by the server"),
            Ok(count) => count,
            Err(error) if error.kind() == ErrorKind::WouldBlock => 0,
            Err(error) => panic!("{error}"),
        }
    }

    /// Takes what has arrived, and says whether nothing more is owed.
    fn is_answered(&mut self, buffer: &mut [u8], now: Instant) -> bool {
        if self.owed + self.skip > 0 {
            assert!(now - self.sent_at < STALL, "the server stalled");
            let count = self.read(buffer);
            self.consume(&buffer[..count]);
        }
        self.owed + self.skip == 0
    }

    fn consume(&mut self, bytes: &[u8]) {
        let mut at = 0;
        loop {
            let skipped = self.skip.min(bytes.len() - at);
            at += skipped;
            self.skip -= skipped;
            let Some(end) = bytes[at..].iter().position(|&byte| byte == b'\n') else {
                self.partial.extend_from_slice(&bytes[at..]);
                return;
            };
            let mut line = &bytes[at..at + end];
            at += end + 1;
            if !self.partial.is_empty() {
                self.partial.extend_from_slice(line);
                line = &self.partial;
            }
            let length = || {
                line[1..line.len() - 1]
                    .iter()
                    .fold(0, |n, digit| n * 10 + usize::from(digit - b'0'))
            };
            match line[0] {
                b'-' => panic!("{}", String::from_utf8_lossy(line)),
                b'$' if line[1] != b'-' => self.skip = length() + 2,
                b'*' if line[1] != b'-' => self.owed += length(),
                _ => {}
            }
            self.owed -= 1;
            self.partial.clear();
        }
    }
}

fn encode(command: &[String]) -> Vec<u8> {
    let body: String = command
        .iter()
        .map(|word| format!("${}\r\n{word}\r\n", word.len()))
        .collect();
    format!("*{}\r\n{body}", command.len()).into()
}

fn main() {
    let words: Vec<String> = std::env::args().skip(1).collect();
    let (options, commands) =
        words.split_at(words.iter().position(|word| word == "--").expect("--"));
    let option = |name: &str, default: f64| {
        let given = options
            .iter()
            .find_map(|option| option.strip_prefix(name)?.strip_prefix('='));
        given.map_or(default, |value| value.parse().expect("a number"))
    };
    let mut seconds = option("seconds", f64::MAX);
    let requests = option("requests", f64::MAX) as usize;
    let depth = option("depth", 1.0) as usize;
    let keys = option("keys", 1.0) as u64;
    let in_order = option("in_order", 0.0) == 1.0;
    let zipf = option("zipf", 0.0) == 1.0;
    let mut batch: Vec<u8> = commands[1..]
        .split(|word| word == ";")
        .cycle()
        .take(depth)
        .flat_map(encode)
        .collect();
    let holes: Vec<usize> = (0..batch.len())
        .filter(|&at| batch[at..].starts_with(HOLE))
        .collect();
    let mut state = 0x9E37_79B9_7F4A_7C15 ^ option("seed", std::process::id().into()) as u64;
    let mut count = 0;
    let mut next_key = || {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        count += 1;
        if in_order {
            count % keys
        } else if zipf {
            (keys as f64).powf(state as f64 / u64::MAX as f64) as u64
        } else {
            state % keys
        }
    };

    let connect = |name, default| {
        (0..option(name, default) as usize)
            .map(|_| Client::connect(option("port", 0.0) as u16))
            .collect::<Vec<_>>()
    };
    let mut clients = connect("clients", 50.0);
    let mut subscribers = connect("subscribers", 0.0);
    let mut probes = connect("probe", 0.0);
    let mut listeners = connect("until_told", 0.0);
    let mut buffer = vec![0; 1 << 18];
    let mut sent = 0;
    let mut waits = Vec::new();
    let start = Instant::now();
    for subscriber in &mut subscribers {
        subscriber.send(b"SUBSCRIBE channel\r\n", 1, start);
        while !subscriber.is_answered(&mut buffer, Instant::now()) {}
    }
    for listener in &mut listeners {
        listener.send(b"SUBSCRIBE stop\r\n", 1, start);
        while !listener.is_answered(&mut buffer, Instant::now()) {}
    }
    let mut is_busy = true;
    while is_busy {
        let now = Instant::now();
        let has_time = (now - start).as_secs_f64() < seconds;
        is_busy = has_time && sent < requests;
        for client in &mut clients {
            if client.is_answered(&mut buffer, now) && has_time && sent < requests {
                for &hole in &holes {
                    let mut number = next_key();
                    for digit in batch[hole..hole + HOLE.len()].iter_mut().rev() {
                        *digit = b'0' + (number % 10) as u8;
                        number /= 10;
                    }
                }
                client.send(&batch, depth, now);
                sent += depth;
            }
            is_busy |= client.owed + client.skip > 0;
        }
        for subscriber in &mut subscribers {
            while subscriber.read(&mut buffer) == buffer.len() {}
        }
        for listener in &mut listeners {
            if listener.read(&mut buffer) > 0 {
                seconds = 0.0;
            }
        }
        for probe in &mut probes {
            if probe.owed == 0 && is_busy {
                probe.send(b"*1\r\n$4\r\nPING\r\n", 1, Instant::now());
            } else if probe.owed > 0 && probe.is_answered(&mut buffer, now) {
                waits.push(probe.sent_at.elapsed().as_nanos());
            }
            is_busy |= probe.owed > 0;
        }
    }
    waits.sort_unstable();
    println!(
        "{sent} {} {}",
        waits.get(waits.len() * 999 / 1000).unwrap_or(&0),
        waits.last().unwrap_or(&0)
    );
}
