//! Prints the servers' logs, each line with the simulated time and the machine that is running.

use std::cell::Cell;
use std::time::Duration;

thread_local! {
    static TIME: Cell<Duration> = const { Cell::new(Duration::ZERO) };
    static MACHINE: Cell<usize> = const { Cell::new(0) };
}

struct Logger;

pub fn start() {
    log::set_logger(&Logger).expect("no other test sets a logger");
    log::set_max_level(log::LevelFilter::Info);
}

/// Says whom the next lines are about.
pub fn set_context(time: Duration, machine: usize) {
    TIME.set(time);
    MACHINE.set(machine);
}

impl log::Log for Logger {
    fn enabled(&self, _: &log::Metadata) -> bool {
        true
    }

    fn log(&self, record: &log::Record) {
        let seconds = TIME.get().as_secs_f64();
        println!("{seconds:9.4} [{}] {}", MACHINE.get(), record.args());
    }

    fn flush(&self) {}
}
