//! Puts a finished call on record: for monitors, statistics, the command logs and `HOTKEYS`.

use crate::engine::Context;
use crate::engine::clients::Role;
use crate::engine::command::CommandRef;
use crate::engine::command::flags::{ADMIN, FAST, SKIP_MONITOR, SKIP_SLOWLOG};
use crate::engine::observe::command_log::{Caller, LogKind};
use crate::resp::Request;
use crate::sys::clock::Elapsed;

#[derive(Clone, Copy)]
pub(super) struct Measures {
    pub duration: Elapsed,
    pub reply_len: usize,
    pub failed: bool,
}

impl Context<'_> {
    #[inline]
    pub(super) fn record(&mut self, command: CommandRef, request: Request, measures: Measures) {
        let Measures {
            duration,
            reply_len,
            failed,
        } = measures;
        if !self.engine.notify.monitors.is_empty()
            && !command.has(SKIP_MONITOR | ADMIN)
            && !self.call.is_retry
        {
            self.show_to_monitors(request);
        }
        // A command that waits counts once, when it ends.
        if let Some(wait) = &mut self.session.wait {
            wait.time_spent += duration.as_duration();
            return;
        }
        self.session.traffic.calls += 1;
        let config = &self.engine.config;
        let stats = &mut self.engine.observe.stats;
        stats.count_call(command.id, duration, failed, config.latency_tracking);

        let may_be_logged = duration.as_micros() >= LogKind::Slow.threshold(config)
            || reply_len as u64 >= LogKind::LargeReply.threshold(config)
            || request.encoded_len_bound() as u64 >= LogKind::LargeRequest.threshold(config);
        if may_be_logged && !command.has(SKIP_SLOWLOG) {
            self.log_call(request, measures);
        }
        if self.engine.observe.hot_keys.is_some() {
            self.charge_keys(command, request, measures);
        }
        if self.engine.config.latency_monitor_threshold != 0 {
            let event = if command.has(FAST) {
                "fast-command"
            } else {
                "command"
            };
            self.engine.note_latency(event, duration.as_duration());
        }
    }

    #[cold]
    fn log_call(&mut self, request: Request, measures: Measures) {
        self.log_if_notable(LogKind::Slow, measures.duration.as_micros(), request);
        // A script's calls and their replies never cross the network.
        if self.session.role != Role::Script {
            self.log_if_notable(LogKind::LargeRequest, request.encoded_len() as u64, request);
            self.log_if_notable(LogKind::LargeReply, measures.reply_len as u64, request);
        }
    }

    fn log_if_notable(&mut self, kind: LogKind, measure: u64, request: Request) {
        let config = &self.engine.config;
        if measure < kind.threshold(config) {
            return;
        }
        let caller = Caller {
            unix_seconds: self.engine.clock.unix_seconds(),
            address: self.session.addresses(config).0,
            name: self.session.name(),
        };
        let arguments = self.call.disclose(request);
        let log = self.engine.observe.command_log(kind);
        log.record(arguments, measure, caller, kind.max_len(config));
    }

    /// A script is charged as a whole, to the keys that it declares.
    #[cold]
    fn charge_keys(&mut self, command: CommandRef, request: Request, measures: Measures) {
        let clock = &mut self.engine.clock;
        let Some(hot_keys) = &mut self.engine.observe.hot_keys else {
            return;
        };
        if !hot_keys.is_active() || self.session.role == Role::Script {
            return;
        }
        let started = clock.tick();
        let mut keys = Vec::new();
        command.for_each_key(request, &mut |index, _| keys.extend(request.get(index)));
        let bytes = request.encoded_len() + measures.reply_len;
        hot_keys.charge(&keys, measures.duration.as_duration(), bytes as u64);
        hot_keys.overhead += clock.tick() - started;
    }
}
