//! Guards the fast path: steady requests allocate nothing. It needs a program of its own, since it
//! replaces the allocator and counts for every thread.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

static ALLOCATIONS: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: every call is passed on unchanged. The default `realloc` goes through `alloc`.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.fetch_add(1, Relaxed);
        // SAFETY: the caller's promises are the system allocator's conditions.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn steady_gets_and_sets_allocate_nothing() {
    // Periodic work and the slow log do allocate, and are no part of a request.
    let server =
        respd::EmbeddedServer::start("enable-debug-command yes\nslowlog-log-slower-than -1")
            .unwrap();
    let mut socket = TcpStream::connect(server.address()).unwrap();
    let mut received = [0; 4096];
    let mut exchange = |requests: &str, replies: &str| {
        socket.write_all(requests.as_bytes()).unwrap();
        socket.read_exact(&mut received[..replies.len()]).unwrap();
        assert_eq!(&received[..replies.len()], replies.as_bytes());
    };
    exchange("DEBUG PAUSE-CRON 1\r\n", "+OK\r\n");
    let set = |value: &str| {
        format!(
            "*3\r\n$3\r\nSET\r\n$3\r\nkey\r\n${}\r\n{value}\r\n",
            value.len()
        )
    };
    let requests = [
        &set("abc"),
        &set("abcd"),
        "*2\r\n$3\r\nGET\r\n$3\r\nkey\r\n",
    ]
    .concat()
    .repeat(16);
    let replies = "+OK\r\n+OK\r\n$4\r\nabcd\r\n".repeat(16);
    for _ in 0..10 {
        exchange(&requests, &replies);
    }

    let before = ALLOCATIONS.load(Relaxed);
    for _ in 0..200 {
        exchange(&requests, &replies);
    }
    assert_eq!(ALLOCATIONS.load(Relaxed) - before, 0);
}
