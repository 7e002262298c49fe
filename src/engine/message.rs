//! What a client is sent without having asked.

use bytes::Bytes;

use super::session::Session;
use crate::resp::ReplyBuffer;

#[derive(Clone)]
pub enum Message {
    /// An encoded aggregate without its first byte, which depends on the client's protocol.
    Push(Bytes),
    Encoded(Bytes),
    /// An encoded array of keys that have changed, or none if all may have.
    Invalidate {
        keys: Option<Bytes>,
        is_redirected: bool,
    },
    /// The client with this id, which was to get the invalidations, is gone.
    RedirectBroken(u64),
}

impl Message {
    /// The memory that it takes while it waits.
    pub(super) fn size(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Push(bytes)
                | Self::Encoded(bytes)
                | Self::Invalidate {
                    keys: Some(bytes), ..
                } => bytes.len(),
                _ => 0,
            }
    }

    pub(super) fn write_to(&self, session: &Session, reply: &mut ReplyBuffer) {
        match self {
            Self::Push(rest) => {
                reply.raw(if reply.is_resp3() { b">" } else { b"*" });
                reply.shared_raw(rest);
            }
            Self::Encoded(bytes) => reply.shared_raw(bytes),
            Self::Invalidate {
                keys,
                is_redirected,
            } => {
                let heading: &[&str] = match reply.is_resp3() {
                    true => &["invalidate"],
                    false if *is_redirected && session.subscriptions.is_some() => {
                        &["message", "__redis__:invalidate"]
                    }
                    // Any other RESP2 client would take it for a reply.
                    false => return,
                };
                reply.push(heading.len() + 1);
                heading.iter().for_each(|word| reply.bulk(word));
                match keys {
                    Some(keys) => reply.shared_raw(keys),
                    None => reply.null(),
                }
            }
            Self::RedirectBroken(id) if reply.is_resp3() => {
                reply.push(2);
                reply.field("tracking-redir-broken").integer(*id as i64);
            }
            Self::RedirectBroken(_) => {}
        }
    }
}
