//! The parsers of requests and of replies.

use super::sandbox::Sandbox;
use super::sessions;
use crate::resp::{Batch, ReplyError, RequestLimits, RequestParser, parse_reply};

type Words = Vec<Vec<u8>>;

/// How the bytes are cut up must not matter, and the batch parser must agree with the general one.
pub fn requests(input: &[u8]) {
    let [options, piece_len, bytes @ ..] = input else {
        return;
    };
    let limits = RequestLimits {
        unauthenticated: options & 1 != 0,
        legacy_bulk: options & 2 != 0,
        max_bulk_len: 1 << 20,
    };
    let whole = parse(limits, bytes.chunks(bytes.len().max(1)));
    assert_eq!(
        parse(limits, bytes.chunks(usize::from(*piece_len) + 1)),
        whole
    );

    let mut batch = Batch::default();
    batch.parse(bytes);
    let batched: Vec<Words> = batch
        .requests(bytes)
        .map(|(request, _)| request.iter().map(Vec::from).collect())
        .collect();
    assert!(limits.unauthenticated || whole.starts_with(&batched));
}

fn parse<'a>(limits: RequestLimits, pieces: impl Iterator<Item = &'a [u8]>) -> Vec<Words> {
    let (mut parser, mut requests) = (RequestParser::new(), Vec::new());
    parser.set_limits(limits);
    for piece in pieces {
        parser.feed(piece);
        loop {
            match parser.next_request() {
                Ok(Some(request)) => requests.push(request.iter().map(Vec::from).collect()),
                Ok(None) => break,
                Err(_) => return requests,
            }
        }
    }
    requests
}

pub fn request_seeds() -> Vec<Vec<u8>> {
    let big = [
        &b"*2\r\n$4\r\nECHO\r\n$33000\r\n"[..],
        &[b'x'; 33000],
        b"\r\nPING\r\n",
    ]
    .concat();
    let odd = b"SET k 3\r\nabc\r\n*0\r\n*-1\r\nECHO \"a\\x41\\n\" 'b\\''\n".to_vec();
    let streams = sessions::seeds()
        .into_iter()
        .map(|seed| sessions::play(&seed).propagated());
    streams
        .take(20)
        .chain([big, odd])
        .map(|bytes| [&[2, 40], &bytes[..]].concat())
        .collect()
}

/// A reply is whole at one length only: before that it is incomplete, and what follows is no matter.
pub fn replies(input: &[u8]) {
    if let Ok(len) = parse_reply(input, &mut ()) {
        assert_eq!(parse_reply(&input[..len], &mut ()), Ok(len));
        for cut in [len - 1, len / 2] {
            assert_eq!(
                parse_reply(&input[..cut], &mut ()),
                Err(ReplyError::Incomplete)
            );
        }
    }
}

pub fn reply_seeds() -> Vec<Vec<u8>> {
    let mut server = Sandbox::new();
    let client = server.connect();
    let requests = [
        "GET k",
        "HELLO 3",
        "ZINCRBY z 1.5 a",
        "LOLWUT",
        "COMMAND INFO get",
        "NOPE",
        "SUBSCRIBE c",
    ];
    let mut seeds = requests
        .map(|line| server.send(client, format!("{line}\r\n").as_bytes()))
        .to_vec();
    seeds.push(b"|1\r\n#t\r\n(12\r\n*2\r\n!1\r\ne\r\n*-1\r\n".to_vec());
    seeds
}
