//! `--check-server`: what a running Redis or Valkey uses that respd lacks. It only reads.

mod connection;
mod findings;
mod inspection;
mod options;
#[cfg(feature = "tls")]
mod tls;

use std::process::ExitCode;

use crate::config::Word;
use connection::Connection;
use findings::Findings;
use options::{Options, USAGE};

/// The server could not be reached, or would not show all that has to be looked at.
const UNCHECKED: u8 = 2;

pub fn main(arguments: &[Word]) -> ExitCode {
    let options = match Options::parse(arguments) {
        Ok(options) => options,
        Err(cause) => {
            eprintln!("{cause}\n\n{USAGE}");
            return ExitCode::from(UNCHECKED);
        }
    };
    match check(&options) {
        Ok(findings) => {
            print!("{findings}");
            if findings.has_losses() {
                ExitCode::FAILURE
            } else if findings.is_incomplete() {
                ExitCode::from(UNCHECKED)
            } else {
                ExitCode::SUCCESS
            }
        }
        Err(cause) => {
            eprintln!("{} cannot be checked: {cause}", options.address);
            ExitCode::from(UNCHECKED)
        }
    }
}

fn check(options: &Options) -> Result<Findings, String> {
    let mut connection = Connection::open(options)?;
    inspection::inspect(&mut connection, options)
}
