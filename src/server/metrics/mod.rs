//! The HTTP side of `metrics-port`: one request per connection, for `/metrics` or `/healthz`.

mod exposition;

use std::io::{self, ErrorKind, Read};
use std::os::fd::{AsRawFd, RawFd};

use socket2::Socket;

use crate::engine::{Core, Engine};

const MAX_REQUEST: usize = 8 * 1024;
const MAX_MILLIS: u64 = 5000;

struct Scrape {
    socket: Socket,
    deadline: u64,
    request: Vec<u8>,
    /// What is left to send, once the request is complete.
    response: Option<Vec<u8>>,
}

/// They share one token, and are all tried when it fires.
#[derive(Default)]
pub struct Scrapes {
    open: Vec<Scrape>,
    pub has_event: bool,
}

impl Scrapes {
    /// Takes a registered socket. Beyond `capacity` the oldest make way, so idle connections cannot lock a scraper out.
    pub fn add(&mut self, socket: Socket, capacity: usize, now: u64) {
        self.open.push(Scrape {
            socket,
            deadline: now + MAX_MILLIS,
            request: Vec::new(),
            response: None,
        });
        self.open.drain(..self.open.len().saturating_sub(capacity));
    }

    #[inline]
    pub fn is_idle(&self) -> bool {
        self.open.is_empty()
    }

    pub fn descriptors(&self) -> impl Iterator<Item = RawFd> {
        self.open.iter().map(|scrape| scrape.socket.as_raw_fd())
    }

    pub fn serve(&mut self, core: &mut Core) {
        let (has_event, now) = (
            std::mem::take(&mut self.has_event),
            core.engine.clock.millis(),
        );
        let is_waiting = |outcome: io::Result<()>| {
            outcome.is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
        };
        self.open.retain_mut(|scrape| {
            now < scrape.deadline && (!has_event || is_waiting(scrape.advance(core)))
        });
    }
}

impl Scrape {
    fn advance(&mut self, core: &mut Core) -> io::Result<()> {
        while self.response.is_none() {
            let mut chunk = [0; 2048];
            let count @ 1.. = self.socket.read(&mut chunk)? else {
                return Ok(());
            };
            self.request.extend_from_slice(&chunk[..count]);
            let has = |text: &str| memchr::memmem::find(&self.request, text.as_bytes()).is_some();
            if self.request.len() > MAX_REQUEST {
                self.response = Some(response("431 Request Header Fields Too Large", "", false));
            } else if has("\r\n\r\n") || has("\n\n") {
                self.response = Some(answer(&self.request, core));
            }
        }
        while let Some(rest) = self.response.as_mut().filter(|rest| !rest.is_empty()) {
            rest.drain(..self.socket.send_with_flags(rest, libc::MSG_NOSIGNAL)?);
        }
        Ok(())
    }
}

fn answer(request: &[u8], core: &mut Core) -> Vec<u8> {
    let mut words = request.split(|byte| b" ?\r\n".contains(byte));
    let (method, path) = (
        words.next().unwrap_or_default(),
        words.next().unwrap_or_default(),
    );
    let (status, body) = match (method, path, why_unready(core.engine)) {
        (b"GET" | b"HEAD", b"/metrics", _) => (
            "200 OK",
            exposition::render(&crate::commands::info_text(core)),
        ),
        (b"GET" | b"HEAD", b"/healthz", None) => ("200 OK", "ok\n".into()),
        (b"GET" | b"HEAD", b"/healthz", Some(why)) => {
            ("503 Service Unavailable", format!("{why}\n"))
        }
        (b"GET" | b"HEAD", ..) => ("404 Not Found", "try /metrics or /healthz\n".into()),
        _ => ("405 Method Not Allowed", String::new()),
    };
    response(status, &body, method == b"HEAD")
}

fn why_unready(engine: &Engine) -> Option<&'static str> {
    if let Some(obstacle) = engine.replication_obstacle() {
        Some(obstacle.summary)
    } else if engine.status.loading {
        Some("loading")
    } else if engine.status.busy.is_some() {
        Some("busy with a script")
    } else if engine.status.is_stale && !engine.config.replica_serve_stale_data {
        Some("the link to the primary is down")
    } else if engine.shutdown.pending.is_some() {
        Some("shutting down")
    } else {
        None
    }
}

fn response(status: &str, body: &str, omits_body: bool) -> Vec<u8> {
    let headers = "Content-Type: text/plain; version=0.0.4; charset=utf-8\r\nAllow: GET, HEAD\r\nConnection: close";
    format!(
        "HTTP/1.1 {status}\r\n{headers}\r\nContent-Length: {}\r\n\r\n{}",
        body.len(),
        if omits_body { "" } else { body }
    )
    .into()
}
