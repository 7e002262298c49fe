//! Making a client wait, and going on as that client later. The lines are in `clients/blocking.rs`.

use crate::engine::clients::{KeyWait, Mode, Reason, Session, Ticket, Timeout, Wait};
use crate::engine::command::CommandRef;
use crate::engine::command::flags::WRITE;
use crate::engine::{Args, Context, Core, Engine, Error, Outcome};
use crate::keyspace::Entry;
use crate::resp::{OwnedRequest, Request};
use crate::sys::connection::Handle;

impl Context<'_> {
    pub fn may_block(&self) -> bool {
        self.session.may_block()
    }

    /// Makes the client wait for keys, or answers with a null array where it may not.
    pub fn wait_for_keys(&mut self, args: &Args, wait: KeyWait) {
        if !self.may_block() {
            self.reply.null_array();
            return;
        }
        let reason = Reason::Keys {
            db: self.session.db,
            keys: wait.keys.into(),
            kind: wait.kind,
            wake_if_gone: wait.wake_if_gone,
            retry_at: wait
                .retry_after
                .map(|delay| self.engine.clock.now() + delay),
        };
        let request = wait.retry_as.unwrap_or_else(|| args.request().into());
        self.begin_wait(reason, Some(args.command()), request, wait.timeout);
    }

    /// Makes the client wait, in place of a reply to the running command.
    pub fn wait(&mut self, args: &Args, reason: Reason, timeout: Timeout) {
        self.begin_wait(reason, Some(args.command()), args.request().into(), timeout);
    }

    /// Holds a request back until the pause ends.
    pub(super) fn postpone(&mut self, request: Request) {
        self.engine.clients.pause.hold(self.session.handle);
        self.begin_wait(Reason::Paused, None, request.into(), Timeout::NEVER);
    }

    fn begin_wait(
        &mut self,
        reason: Reason,
        command: Option<CommandRef>,
        request: OwnedRequest,
        timeout: Timeout,
    ) {
        let now = self.engine.clock.now();
        let deadline = timeout.duration().map(|duration| now + duration);
        let blocking = &mut self.engine.clients.blocking;
        let wait = blocking.begin(self.session.handle, reason, command, request, deadline);
        self.session.wait = Some(wait);
    }

    /// Runs a blocked command again. If it still has to wait, it keeps its place and its deadline.
    fn retry(&mut self, mut wait: Box<Wait>) {
        let Some(command) = wait.command else {
            return;
        };
        self.call.is_retry = true;
        let request = wait.request.as_request();
        match self.check_retry(command, request) {
            Ok(()) => self.run(command, request),
            Err(error) => self.refuse(Some(command), error),
        }
        if let Some(new_wait) = self.session.wait.take() {
            let blocking = &mut self.engine.clients.blocking;
            blocking.delist(self.session.handle, &new_wait);
            wait.reason = new_wait.reason;
            blocking.enlist(self.session.handle, &wait);
            self.session.wait = Some(wait);
        }
    }

    fn check_retry(&mut self, command: CommandRef, request: Request) -> Outcome {
        self.check_permission(command, request)?;
        self.check_writes(command.flags & WRITE)
    }
}

impl Engine {
    /// Takes a client out of every line.
    pub(super) fn end_wait(&mut self, session: &mut Session) -> Option<Box<Wait>> {
        let wait = session.wait.take()?;
        self.clients.blocking.delist(session.handle, &wait);
        Some(wait)
    }

    /// The clients that wait for a reason that `select` picks, oldest connection first.
    pub fn waiters(&self, select: impl Fn(&Reason) -> bool) -> Vec<Handle> {
        if self.clients.blocking.waiting() == 0 {
            return Vec::new();
        }
        let is_selected = |&handle: &Handle| self.reason_of(handle).is_some_and(&select);
        self.clients.handles().filter(is_selected).collect()
    }

    fn reason_of(&self, handle: Handle) -> Option<&Reason> {
        let wait = self.clients.get(handle)?.session.wait.as_ref()?;
        Some(&wait.reason)
    }
}

impl Core<'_> {
    /// Runs the requests that wait for keys that have changed, in the order in which they came.
    pub fn serve_ready_keys(&mut self) {
        if self.engine.is_nested() || self.engine.clients.pause.is_on() {
            return;
        }
        while let Some((db, key)) = self.engine.clients.blocking.next_ready_key() {
            self.serve_line(db, &key);
        }
    }

    fn serve_line(&mut self, db: usize, key: &[u8]) {
        let mut served_up_to = Ticket::default();
        loop {
            // Each waiter may have changed the key.
            let now = self.engine.clock.unix_millis();
            let entry = self.db.databases()[db].find(key);
            let found = entry
                .filter(|entry| !entry.is_expired_at(now))
                .map(Entry::kind);
            let blocking = &self.engine.clients.blocking;
            let next = blocking.next_in_line(db, key, found.is_some(), served_up_to);
            let Some((ticket, handle)) = next else {
                return;
            };
            served_up_to = ticket;
            let reason = self.engine.reason_of(handle);
            if reason.is_some_and(|reason| reason.is_woken_by(found)) {
                self.resume(handle, |cx, wait| cx.retry(wait));
            }
        }
    }

    /// Ends the pauses whose time is up, and retries the commands that were held back.
    #[inline]
    pub fn release_paused(&mut self) {
        let now = self.engine.clock.now();
        for handle in self.engine.clients.pause.take_released(now) {
            self.resume(handle, |cx, wait| {
                let request = wait.request.as_request();
                cx.dispatch(cx.engine.commands.resolve(request), request);
            });
        }
    }

    /// Ends a client's wait, and lets `act` go on as that client. Requests that it sent meanwhile run
    /// later in this turn.
    fn resume(&mut self, handle: Handle, act: impl FnOnce(&mut Context, Box<Wait>)) {
        let Some(mut client) = self.engine.check_out(handle) else {
            return;
        };
        if let Some(wait) = self.engine.end_wait(&mut client.session) {
            self.engine.clients.schedule_run(handle);
            // One command can wake thousands, so none gets a whole buffer unless one is spare.
            self.engine.clients.lend_spare_buffer(&mut client);
            client.session.active_at = self.engine.clock.now();
            // A request that was held back silences its own reply.
            let is_silent = client.session.mode.contains(Mode::REPLY_OFF)
                && !matches!(wait.reason, Reason::Paused);
            let start = client.reply.defer();
            let input_usage = client.input_usage();
            let mut cx = self.as_client(&mut client.session, &mut client.reply);
            cx.call.input_usage = input_usage;
            act(&mut cx, wait);
            if is_silent {
                cx.reply.abandon(start);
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
                cx.session.traffic.calls += 1;
                let with_histogram = cx.engine.config.latency_tracking;
                let stats = &mut cx.engine.observe.stats;
                stats.count_call(
                    command.id,
                    wait.time_spent.into(),
                    outcome.is_err(),
                    with_histogram,
                );
            }
        });
    }

    /// Ends a client's wait as its timeout would.
    pub fn time_out(&mut self, handle: Handle) {
        self.answer_waiter(handle, |cx, wait| {
            match wait.reason {
                Reason::Acks(demand) => cx.reply_with_acks(demand),
                Reason::Freeing(_) => cx.reply.ok(),
                Reason::Keys { .. } | Reason::Paused | Reason::Shutdown => cx.reply.null_array(),
            }
            Ok(())
        });
    }

    #[inline]
    pub fn answer_flushes(&mut self) {
        let waiters = self.engine.clients.blocking.flush_waiters();
        for handle in waiters.keys().copied().collect::<Vec<_>>() {
            self.answer_flush(handle);
        }
    }

    /// Answers a client's flush if the memory has been freed, or if the connection is about to end.
    #[inline]
    pub fn answer_flush(&mut self, handle: Handle) {
        let Some(&mark) = self.engine.clients.blocking.flush_waiters().get(&handle) else {
            return;
        };
        let client = self.engine.clients.get(handle);
        let has_hung_up = client.is_some_and(|client| client.session.mode.contains(Mode::HUNG_UP));
        if has_hung_up || self.db.has_freed_up_to(mark) {
            self.answer_waiter(handle, |cx, _| {
                cx.reply.ok();
                Ok(())
            });
        }
    }

    pub fn fail_waiter(&mut self, handle: Handle, error: Error) {
        self.answer_waiter(handle, |_, _| Err(error));
    }

    #[inline]
    pub fn time_out_overdue(&mut self) {
        let now = self.engine.clock.now();
        self.engine.clients.blocking.signal_due_retries(now);
        while let Some(handle) = self.engine.clients.blocking.next_overdue(now) {
            self.time_out(handle);
        }
    }
}
