//! What reaches the loop from outside: signals, and the host of an embedded server.

use std::io;
use std::sync::{Arc, OnceLock, mpsc};

use mio::{Interest, Registry, Token, Waker};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook_mio::v1_0::Signals;

use crate::config::ShutdownFlags;
use crate::engine::{Core, Engine};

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
        if self.stop_signal.is_some() {
            self.has_event = true;
            return true;
        }
        self.controller.stop.get().is_some()
    }

    fn collect_signals(&mut self) {
        let Some(signals) = &mut self.signals else {
            return;
        };
        for signal in signals.pending() {
            if signal == SIGTERM || signal == SIGINT {
                self.stop_signal = Some(signal);
            }
        }
    }

    /// The next thing to do, of those that can be done now. What cannot stays for a later turn.
    pub fn next(&mut self, engine: &Engine) -> Option<Control> {
        self.collect_signals();
        if engine.shutdown.is_done() {
            return None;
        }
        if let Some(&flags) = self.controller.stop.get() {
            return Some(Box::new(move |core| {
                // A failure is in the log, and the next turn tries again.
                let _ = core.shut_down(flags);
            }));
        }
        if engine.can_obey_signal()
            && let Some(signal) = self.stop_signal.take()
        {
            let (name, flags) = match signal {
                SIGINT => ("SIGINT", engine.config.shutdown_on_sigint),
                _ => ("SIGTERM", engine.config.shutdown_on_sigterm),
            };
            log::warn!("Received {name}, so the server will shut down");
            return Some(Box::new(move |core| core.shut_down_on_signal(flags)));
        }
        if engine.is_nested() {
            return None;
        }
        let control = self.controls.try_recv().ok();
        self.has_event = control.is_some();
        control
    }
}
