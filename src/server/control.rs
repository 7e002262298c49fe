//! What reaches the loop from outside: signals, and the host of an embedded server.

use std::io;
use std::sync::{Arc, OnceLock, mpsc};

use mio::{Interest, Registry, Token, Waker};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook_mio::v1_0::Signals;

use crate::config::ShutdownFlags;
use crate::engine::{Core, Engine};
use crate::sys::file::abandon_on_interrupt;

/// Something for the server's thread to do between commands.
pub type Control = Box<dyn FnOnce(&mut Core) + Send>;

/// Reaches the server from another thread.
#[derive(Clone)]
pub struct Controller {
    sender: mpsc::Sender<Control>,
    waker: Arc<Waker>,
    stop: Arc<OnceLock<ShutdownFlags>>,
}

impl Controller {
    /// Does nothing once the server has stopped.
    pub fn send(&self, control: Control) {
        if self.sender.send(control).is_ok() {
            let _ = self.waker.wake();
        }
    }

    /// Shuts the server down, even in the midst of a load or a script.
    pub fn stop(&self, flags: ShutdownFlags) {
        let _ = self.stop.set(flags);
        let _ = self.waker.wake();
    }
}

pub struct Inbox {
    pub controller: Controller,
    controls: mpsc::Receiver<Control>,
    signals: Option<Signals>,
    /// A signal to stop that has yet to be acted on.
    stop_signal: Option<i32>,
    token: Token,
    pub has_event: bool,
}

impl Inbox {
    pub fn new(registry: &Registry, token: Token) -> io::Result<Self> {
        let (sender, controls) = mpsc::channel();
        let controller = Controller {
            sender,
            waker: Arc::new(Waker::new(registry, token)?),
            stop: Arc::default(),
        };
        Ok(Self {
            controller,
            controls,
            signals: None,
            stop_signal: None,
            token,
            has_event: false,
        })
    }

    /// SIGHUP and SIGXFSZ are caught only so that they do not end the process.
    pub fn handle_signals(&mut self, registry: &Registry) -> io::Result<()> {
        let signals = self
            .signals
            .insert(Signals::new([SIGTERM, SIGINT, SIGHUP, SIGXFSZ])?);
        registry.register(signals, self.token, Interest::READABLE)
    }

    /// Whether a shutdown has been asked for. It is left for `next`.
    pub fn is_told_to_stop(&mut self) -> bool {
        self.collect_signals();
        self.has_event |= self.stop_signal.is_some();
        self.stop_signal.is_some() || self.controller.stop.get().is_some()
    }

    fn collect_signals(&mut self) {
        let pending = self.signals.iter_mut().flat_map(Signals::pending);
        self.stop_signal = pending
            .filter(|signal| [SIGTERM, SIGINT].contains(signal))
            .last()
            .or(self.stop_signal);
    }

    /// The next thing to do, of those that can be done now. What cannot stays for a later turn.
    pub fn next(&mut self, engine: &Engine) -> Option<Control> {
        self.collect_signals();
        if engine.shutdown.is_done {
            return None;
        }
        if let Some(&flags) = self.controller.stop.get() {
            return Some(Box::new(move |core| _ = core.shut_down(flags)));
        }
        // A snapshot during a script would hold half of its writes, so the signal waits.
        if let Some(signal) = self.stop_signal.take_if(|_| engine.status.busy.is_none()) {
            let (name, flags) = match signal {
                SIGINT => ("SIGINT", engine.config.shutdown_on_sigint),
                _ => ("SIGTERM", engine.config.shutdown_on_sigterm),
            };
            log::warn!("Received {name}, so the server will shut down");
            return Some(Box::new(move |core| obey_signal(core, flags)));
        }
        self.has_event = engine.calls.is_nested();
        let control = if self.has_event {
            None
        } else {
            self.controls.try_recv().ok()
        };
        control.inspect(|_| self.has_event = true)
    }
}

fn obey_signal(core: &mut Core, flags: ShutdownFlags) {
    if core.engine.cron.is_paused {
        // As all work that no client asked for, it waits for the next tick.
        core.engine.shutdown.pending = Some((flags, 0));
    } else {
        // Whoever presses Ctrl-C again does not want to wait for the snapshot.
        let _ = abandon_on_interrupt(&core.snapshot_draft().path(), || core.shut_down(flags));
    }
}
