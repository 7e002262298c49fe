//! The HTTP side of `metrics-port`: one request per connection, for `/metrics` or `/healthz`.

use std::io::{self, ErrorKind, Read};
use std::os::fd::{AsRawFd, RawFd};
use std::time::Duration;

use memchr::memmem;
use socket2::Socket;

use crate::engine::Core;
use crate::sys::clock::Instant;
use crate::sys::socket::RAW_SEND_FLAGS;

const MAX_REQUEST: usize = 8 * 1024;
const TIMEOUT: Duration = Duration::from_secs(5);
const HEADERS: &str = "Content-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
    Allow: GET, HEAD\r\n\
    Connection: close";

struct Scrape {
    socket: Socket,
    deadline: Instant,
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
    /// Takes a registered socket. Beyond `capacity` the oldest make way, so idle connections cannot
    /// lock a scraper out.
    pub fn add(&mut self, socket: Socket, capacity: usize, now: Instant) {
        self.open.push(Scrape {
            socket,
            deadline: now + TIMEOUT,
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
        let now = core.engine.clock.now();
        self.open.retain(|scrape| now < scrape.deadline);
        if !self.has_event {
            return;
        }
        self.has_event = false;
        self.open.retain_mut(|scrape| match scrape.advance(core) {
            Ok(()) => false,
            Err(error) => error.kind() == ErrorKind::WouldBlock,
        });
    }
}

impl Scrape {
    /// Goes on until it is done, or the socket would block.
    fn advance(&mut self, core: &mut Core) -> io::Result<()> {
        while self.response.is_none() {
            let mut chunk = [0; 2048];
            let count = self.socket.read(&mut chunk)?;
            if count == 0 {
                return Ok(());
            }
            self.request.extend_from_slice(&chunk[..count]);
            self.response = respond(&self.request, core);
        }
        while let Some(rest) = &mut self.response
            && !rest.is_empty()
        {
            let sent = self.socket.send_with_flags(rest, RAW_SEND_FLAGS)?;
            rest.drain(..sent);
        }
        Ok(())
    }
}

/// `None` until the request is complete.
fn respond(request: &[u8], core: &mut Core) -> Option<Vec<u8>> {
    if request.len() > MAX_REQUEST {
        return Some(head("431 Request Header Fields Too Large", 0).into());
    }
    memmem::find(request, b"\r\n\r\n").or_else(|| memmem::find(request, b"\n\n"))?;
    let mut words = request.split(|byte| b" ?\r\n".contains(byte));
    let method = words.next().unwrap_or_default();
    let path = words.next().unwrap_or_default();
    if method != b"GET" && method != b"HEAD" {
        return Some(head("405 Method Not Allowed", 0).into());
    }
    let (status, body) = match path {
        b"/metrics" => ("200 OK", core.metrics_text()),
        b"/healthz" => match core.engine.why_unready() {
            None => ("200 OK", "ok\n".into()),
            Some(why) => ("503 Service Unavailable", format!("{why}\n")),
        },
        _ => ("404 Not Found", "try /metrics or /healthz\n".into()),
    };
    let mut response = head(status, body.len());
    if method == b"GET" {
        response.push_str(&body);
    }
    Some(response.into())
}

fn head(status: &str, body_len: usize) -> String {
    format!("HTTP/1.1 {status}\r\n{HEADERS}\r\nContent-Length: {body_len}\r\n\r\n")
}
