//! A link between a replica and its primary that breaks.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::mpsc::{self, Receiver};
use std::thread;

/// What becomes of one connection, after so many bytes from the primary.
#[derive(Clone, Copy)]
pub enum Fault {
    Cut(u64),
    /// One byte is changed, and the rest passes.
    Damage(u64),
}

pub struct Proxy {
    pub port: u16,
    /// Has a message for each connection that has ended.
    pub ended: Receiver<()>,
}

impl Proxy {
    /// Passes one connection for each fault. With `recovers`, it then passes one whole.
    pub fn start(primary: u16, faults: Vec<Fault>, recovers: bool) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (port, (report, ended)) = (listener.local_addr().unwrap().port(), mpsc::channel());
        thread::spawn(move || {
            for (fault, replica) in faults
                .into_iter()
                .chain(recovers.then_some(Fault::Cut(u64::MAX)))
                .zip(listener.incoming())
            {
                let (replica, primary) = (
                    replica.unwrap(),
                    TcpStream::connect(("127.0.0.1", primary)).unwrap(),
                );
                let close =
                    || [&replica, &primary].map(|socket| socket.shutdown(Shutdown::Both).is_ok());
                thread::scope(|threads| {
                    threads.spawn(|| (io::copy(&mut &replica, &mut &primary), close()));
                    let _ = (pass(&primary, &replica, fault), close());
                });
                let _ = report.send(());
            }
        });
        Self { port, ended }
    }
}

fn pass(mut from: &TcpStream, mut to: &TcpStream, fault: Fault) -> io::Result<()> {
    let (Fault::Cut(count) | Fault::Damage(count)) = fault;
    io::copy(&mut from.take(count), &mut to)?;
    if let Fault::Damage(_) = fault {
        let mut byte = [0];
        from.read_exact(&mut byte)?;
        to.write_all(&[!byte[0]])?;
        io::copy(&mut from, &mut to)?;
    }
    Ok(())
}
