//! Clients that wait: for keys, for a pause to end, or for something that a subsystem will report.
//!
//! A client that waits for keys keeps its request. When one of the keys changes and holds the right
//! type, the request runs again, and either answers or goes back to waiting in its old place.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::clients::Handle;
use super::command::CommandRef;
use super::command::flags::WRITE;
use super::key_index::KeyIndex;
use super::session::{Mode, Session};
use super::{Args, Context, Core, Engine, Error, Outcome};
use crate::keyspace::Entry;
use crate::resp::{OwnedRequest, Request};
use crate::text::extended::Extended;
use crate::text::number::{parse_f64, parse_i64};
use crate::types::Kind;

/// How long to wait, in milliseconds. Zero is for ever.
#[derive(Clone, Copy)]
pub struct Timeout(u64);

impl Timeout {
    pub const NEVER: Self = Self(0);

    pub fn from_seconds(argument: &[u8], now: i64) -> Outcome<Self> {
        let seconds =
            parse_f64(argument).or_else(|| Extended::parse(argument).map(|_| f64::INFINITY));
        let millis = seconds.ok_or("ERR timeout is not a float or out of range")? * 1000.0;
        Self::checked(millis.ceil() as i64, now)
    }

    pub fn from_millis(argument: &[u8], now: i64) -> Outcome<Self> {
        Self::checked(
            parse_i64(argument).ok_or("ERR timeout is not an integer or out of range")?,
            now,
        )
    }

    fn checked(millis: i64, now: i64) -> Outcome<Self> {
        let timeout = u64::try_from(millis).map_err(|_| "ERR timeout is negative")?;
        millis
            .checked_add(now)
            .map(|_| Self(timeout))
            .ok_or("ERR timeout is out of range".into())
    }

    pub fn millis(self) -> u64 {
        self.0
    }
}

/// What a blocking command waits for.
pub struct KeyWait<'a> {
    pub keys: Request<'a>,
    pub kind: Kind,
    pub timeout: Timeout,
    /// Run again even if the key is gone or has another type, so as to report that.
    pub wake_if_gone: bool,
    /// The request to run again, where it is not the one that came (`XREAD` resolves `$`).
    pub retry_as: Option<OwnedRequest>,
}

impl<'a> KeyWait<'a> {
    pub fn new(keys: Request<'a>, kind: Kind, timeout: Timeout) -> Self {
        Self {
            keys,
            kind,
            timeout,
            wake_if_gone: false,
            retry_as: None,
        }
    }
}

pub enum Reason {
    Keys {
        db: usize,
        keys: OwnedRequest,
        kind: Kind,
        wake_if_gone: bool,
    },
    /// The request has not run yet.
    Paused,
    Shutdown,
    /// Whoever made it wait ends that with [`Core::answer_waiter`]. This writes the answer on a timeout.
    Other(fn(&mut Context, Request)),
}

pub struct Wait {
    pub reason: Reason,
    pub request: OwnedRequest,
    command: Option<CommandRef>,
    /// Its place in every line that it stands in.
    ticket: u64,
    /// In nanoseconds of the engine's clock.
    deadline: Option<u64>,
    pub(super) nanos_spent: u64,
}

#[derive(Default)]
struct Line {
    waiters: BTreeMap<u64, Handle>,
    waking_if_gone: usize,
    is_ready: bool,
}

#[derive(Default)]
pub struct Blocking {
    lines: KeyIndex<Line>,
    ready: VecDeque<(usize, Vec<u8>)>,
    deadlines: BTreeSet<(u64, Handle)>,
    last_ticket: u64,
    is_serving: bool,
    /// How many clients wait, for whatever reason.
    pub waiting: usize,
}

impl Blocking {
    #[inline]
    pub fn waits_on_keys(&self) -> bool {
        !self.lines.is_empty()
    }

    #[inline]
    pub(super) fn has_ready_keys(&self) -> bool {
        !self.ready.is_empty()
    }

    /// Makes those who wait for a key try again after the running command.
    pub fn signal(&mut self, db: usize, key: &[u8]) {
        if self
            .lines
            .get_mut(db, key)
            .is_some_and(|line| !std::mem::replace(&mut line.is_ready, true))
        {
            self.ready.push_back((db, key.to_vec()));
        }
    }

    pub(super) fn signal_all(&mut self, db: usize) {
        let keys: Vec<_> = self.lines.keys_in(db).cloned().collect();
        keys.iter().for_each(|key| self.signal(db, key));
    }

    pub(super) fn next_deadline(&self) -> Option<u64> {
        self.deadlines.first().map(|(deadline, _)| *deadline)
    }

    /// The clients with a timeout, the keys waited for, and those of them whose deletion wakes someone.
    pub fn counts(&self) -> (usize, usize, usize) {
        let waking = self
            .lines
            .values()
            .filter(|line| line.waking_if_gone > 0)
            .count();
        (self.deadlines.len(), self.lines.values().count(), waking)
    }

    fn enlist(&mut self, client: Handle, wait: &Wait) {
        self.waiting += 1;
        self.deadlines
            .extend(wait.deadline.map(|deadline| (deadline, client)));
        if let Reason::Keys {
            db,
            keys,
            wake_if_gone,
            ..
        } = &wait.reason
        {
            for key in keys.as_request().iter() {
                let line = self.lines.get_or_default(*db, key);
                line.waking_if_gone += usize::from(
                    line.waiters.insert(wait.ticket, client).is_none() && *wake_if_gone,
                );
            }
        }
    }

    fn delist(&mut self, client: Handle, wait: &Wait) {
        self.waiting -= 1;
        wait.deadline
            .inspect(|&deadline| _ = self.deadlines.remove(&(deadline, client)));
        if let Reason::Keys {
            db,
            keys,
            wake_if_gone,
            ..
        } = &wait.reason
        {
            for key in keys.as_request().iter() {
                let Some(line) = self.lines.get_mut(*db, key) else {
                    continue;
                };
                line.waking_if_gone -=
                    usize::from(line.waiters.remove(&wait.ticket).is_some() && *wake_if_gone);
                if line.waiters.is_empty() {
                    self.lines.remove(*db, key);
                }
            }
        }
    }
}

impl Context<'_> {
    /// False within a transaction or a script, where a blocking command answers as if it had timed out.
    pub fn may_block(&self) -> bool {
        !self.session.mode.contains(Mode::NO_BLOCKING) && !self.session.is_from_primary_or_aof()
    }

    /// Makes the client wait for keys, or answers with a null array where it may not.
    pub fn wait_for_keys(&mut self, args: &Args, wait: KeyWait) {
        if !self.may_block() {
            return self.reply.null_array();
        }
        let KeyWait {
            keys,
            kind,
            timeout,
            wake_if_gone,
            retry_as,
        } = wait;
        let reason = Reason::Keys {
            db: self.session.db,
            keys: keys.into(),
            kind,
            wake_if_gone,
        };
        self.begin_wait(
            reason,
            Some(args.command()),
            retry_as.unwrap_or_else(|| args.request().into()),
            timeout,
        );
    }

    /// Makes the client wait, in place of a reply to the running command.
    pub fn wait(&mut self, args: &Args, reason: Reason, timeout: Timeout) {
        self.begin_wait(reason, Some(args.command()), args.request().into(), timeout);
    }

    pub(super) fn begin_wait(
        &mut self,
        reason: Reason,
        command: Option<CommandRef>,
        request: OwnedRequest,
        timeout: Timeout,
    ) {
        let blocking = &mut self.engine.blocking;
        blocking.last_ticket += 1;
        let deadline = (timeout.0 != 0).then(|| {
            self.engine
                .clock
                .nanos()
                .saturating_add(timeout.0.saturating_mul(1_000_000))
        });
        let wait = Wait {
            reason,
            request,
            command,
            ticket: blocking.last_ticket,
            deadline,
            nanos_spent: 0,
        };
        blocking.enlist(self.session.handle, &wait);
        self.session.wait = Some(Box::new(wait));
    }
}

impl Engine {
    /// Takes a client out of every line. Requests that it sent meanwhile run later in this turn.
    pub(super) fn end_wait(&mut self, session: &mut Session) -> Option<Box<Wait>> {
        let wait = session.wait.take()?;
        self.blocking.delist(session.handle, &wait);
        self.clients.to_run.push(session.handle);
        Some(wait)
    }

    /// The clients that wait for a reason that `select` picks, oldest connection first.
    pub fn waiters(&self, select: impl Fn(&Reason) -> bool) -> Vec<Handle> {
        let is_selected = |handle: &Handle| {
            self.clients
                .get(*handle)
                .and_then(|client| client.session.wait.as_ref())
                .is_some_and(|wait| select(&wait.reason))
        };
        if self.blocking.waiting == 0 {
            Vec::new()
        } else {
            self.clients.handles().filter(is_selected).collect()
        }
    }
}

impl Core<'_> {
    /// Runs the requests that wait for keys that have changed, in the order in which they came.
    pub fn serve_ready_keys(&mut self) {
        if self.engine.blocking.is_serving
            || self.engine.calls.is_nested()
            || self.engine.pause.is_on()
        {
            return;
        }
        self.engine.blocking.is_serving = true;
        while let Some((db, key)) = self.engine.blocking.ready.pop_front() {
            self.serve_line(db, &key);
        }
        self.engine.blocking.is_serving = false;
    }

    fn serve_line(&mut self, db: usize, key: &[u8]) {
        self.engine
            .blocking
            .lines
            .get_mut(db, key)
            .into_iter()
            .for_each(|line| line.is_ready = false);
        let mut next_ticket = 0;
        while let Some(line) = self.engine.blocking.lines.get_mut(db, key) {
            let found = self.db.databases()[db]
                .find(key)
                .filter(|entry| !entry.is_expired_at(self.engine.clock.unix_millis()))
                .map(Entry::kind);
            let next = line
                .waiters
                .range(next_ticket..)
                .next()
                .filter(|_| found.is_some() || line.waking_if_gone > 0);
            let Some((&ticket, &handle)) = next else {
                break;
            };
            next_ticket = ticket + 1;
            let reason = self
                .engine
                .clients
                .get(handle)
                .and_then(|client| Some(&client.session.wait.as_ref()?.reason));
            if matches!(reason, Some(&Reason::Keys { kind, wake_if_gone, .. }) if wake_if_gone || found == Some(kind))
            {
                self.resume(handle, Self::retry);
            }
        }
    }

    fn retry(cx: &mut Context, wait: Box<Wait>) {
        let Some(command) = wait.command else { return };
        cx.engine.calls.is_retry = true;
        let request = wait.request.as_request();
        match cx
            .check_permission(command, request)
            .and_then(|()| cx.check_writes(command.flags & WRITE))
        {
            Ok(()) => cx.run(command, request),
            Err(error) => cx.refuse(Some(command), error),
        }
        cx.engine.calls.is_retry = false;
        if let Some(again) = cx.session.wait.take() {
            cx.engine.blocking.delist(cx.session.handle, &again);
            cx.engine.blocking.enlist(cx.session.handle, &wait);
            cx.session.wait = Some(wait);
        }
    }

    /// Ends a client's wait, and lets `act` go on as that client.
    pub(super) fn resume(&mut self, handle: Handle, act: impl FnOnce(&mut Context, Box<Wait>)) {
        let Some(mut client) = self.engine.check_out(handle) else {
            return;
        };
        if let Some(wait) = self.engine.end_wait(&mut client.session) {
            // One command can wake thousands, so none gets a whole buffer unless one is spare.
            client
                .reply
                .chunks
                .borrow_buffer(&mut self.engine.clients.buffer_pool);
            let start = client.reply.defer();
            let is_silent = client.session.mode.contains(Mode::REPLY_OFF)
                && !matches!(wait.reason, Reason::Paused);
            client.session.active_at = self.engine.clock.millis();
            act(
                &mut self.as_client(&mut client.session, &mut client.reply),
                wait,
            );
            if is_silent {
                client.reply.abandon(start);
            }
        }
        self.engine.check_in(client);
    }

    /// Ends a client's wait with whatever `answer` writes or fails with.
    pub fn answer_waiter(
        &mut self,
        handle: Handle,
        answer: impl FnOnce(&mut Context, &Wait) -> Outcome,
    ) {
        self.resume(handle, |cx, wait| {
            let outcome = answer(cx, &wait);
            if let Err(error) = &outcome {
                cx.fail(error);
            }
            if let Some(command) = wait.command {
                cx.engine.stats.count_call(
                    command,
                    wait.nanos_spent,
                    outcome.is_err(),
                    cx.engine.config.latency_tracking,
                );
            }
        });
    }

    /// Ends a client's wait as its timeout would.
    pub fn time_out(&mut self, handle: Handle) {
        self.answer_waiter(handle, |cx, wait| {
            match wait.reason {
                Reason::Other(answer) => answer(cx, wait.request.as_request()),
                _ => cx.reply.null_array(),
            }
            Ok(())
        });
    }

    pub fn fail_waiter(&mut self, handle: Handle, error: Error) {
        self.answer_waiter(handle, |_, _| Err(error));
    }

    pub(super) fn time_out_overdue(&mut self) {
        while let Some(&(deadline, handle)) = self.engine.blocking.deadlines.first() {
            if deadline > self.engine.clock.nanos() {
                break;
            }
            self.engine.blocking.deadlines.pop_first();
            self.time_out(handle);
        }
    }
}
