//! The calls to OpenSSL that the `openssl` crate does not wrap.
#![allow(unsafe_code)]

use std::ffi::c_long;

use openssl::ssl::SslContextBuilder;

unsafe extern "C" {
    fn SSL_CTX_set_timeout(context: *mut openssl_sys::SSL_CTX, seconds: c_long) -> c_long;
}

/// Lets OpenSSL pick DH parameters as strong as our certificate.
pub fn use_built_in_dh_params(context: &mut SslContextBuilder) {
    // SAFETY: the builder owns a live context, and the call only sets a flag in it.
    unsafe { openssl_sys::SSL_CTX_set_dh_auto(context.as_ptr(), 1) };
}

/// Sets for how long a session can be resumed.
pub fn set_session_timeout(context: &mut SslContextBuilder, seconds: i32) {
    // SAFETY: the builder owns a live context, and the call only stores the number in it.
    unsafe { SSL_CTX_set_timeout(context.as_ptr(), seconds.into()) };
}
