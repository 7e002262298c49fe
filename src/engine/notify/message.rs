//! What a client is sent without having asked.

use bytes::Bytes;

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
    pub fn size(&self) -> usize {
        let payload = match self {
            Self::Push(bytes) | Self::Encoded(bytes) => bytes.len(),
            Self::Invalidate { keys, .. } => keys.as_ref().map_or(0, Bytes::len),
            Self::RedirectBroken(_) => 0,
        };
        size_of::<Self>() + payload
    }

    /// Writes nothing for a RESP2 client that would take the message for a reply.
    pub fn write_to(&self, reply: &mut ReplyBuffer, is_subscriber: bool) {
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
                if reply.is_resp3() {
                    reply.push(2);
                    reply.bulk("invalidate");
                } else if *is_redirected && is_subscriber {
                    reply.push(3);
                    reply.bulk("message");
                    reply.bulk("__redis__:invalidate");
                } else {
                    return;
                }
                match keys {
                    Some(keys) => reply.shared_raw(keys),
                    None => reply.null(),
                }
            }
            Self::RedirectBroken(id) => {
                if reply.is_resp3() {
                    reply.push(2);
                    reply.field("tracking-redir-broken").integer(*id as i64);
                }
            }
        }
    }
}
