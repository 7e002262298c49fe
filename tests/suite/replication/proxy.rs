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
    pub fn start(primary: u16, mut faults: Vec<Fault>, recovers: bool) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let (report, ended) = mpsc::channel();
        if recovers {
            faults.push(Fault::Cut(u64::MAX));
        }
        thread::spawn(move || {
            for fault in faults {
                let (replica, _) = listener.accept().unwrap();
                let primary = TcpStream::connect(("127.0.0.1", primary)).unwrap();
                // Either direction may end in an error, and then the other must end too.
                let close = || {
                    let _ = replica.shutdown(Shutdown::Both);
                    let _ = primary.shutdown(Shutdown::Both);
                };
                thread::scope(|threads| {
                    threads.spawn(|| {
                        let _ = io::copy(&mut &replica, &mut &primary);
                        close();
                    });
                    let _ = pass(&primary, &replica, fault);
                    close();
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
