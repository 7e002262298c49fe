//! OpenSSL's errors, in words for an operator.

use std::io::{self, ErrorKind};

use openssl::error::ErrorStack;
use openssl::ssl::{self, SslRef};
use openssl::x509::X509VerifyResult;

/// The reasons, without OpenSSL's codes and source lines.
pub fn describe(stack: &ErrorStack) -> String {
    let mut reasons: Vec<_> = stack
        .errors()
        .iter()
        .filter_map(|error| error.reason())
        .collect();
    reasons.dedup();
    if reasons.is_empty() {
        stack.to_string()
    } else {
        reasons.join(", ")
    }
}

/// Why a session failed, with the verdict on the peer's certificate if that was the cause.
pub fn to_io(error: ssl::Error, ssl: &SslRef) -> io::Error {
    let error = match error.into_io_error() {
        // Only a blocking socket's timeout gets this far.
        Ok(error) if error.kind() == ErrorKind::WouldBlock => return ErrorKind::TimedOut.into(),
        Ok(error) => return error,
        Err(error) => error,
    };
    let cause = error
        .ssl_error()
        .map_or_else(|| error.to_string(), describe);
    match ssl.verify_result() {
        X509VerifyResult::OK => io::Error::other(cause),
        verdict => io::Error::other(format!("{cause}: {}", verdict.error_string())),
    }
}

/// Some calls succeed and still leave errors in the thread's queue. OpenSSL would take those for a
/// failure of the next connection that has to wait for bytes.
pub fn clear_queue() {
    drop(ErrorStack::get());
}
