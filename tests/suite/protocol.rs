//! `respd::resp` on its own, and malformed requests over a socket.

use respd::resp::{
    MAX_REPLY_DEPTH, Protocol, ProtocolError, ReplyBuffer, ReplyError, RequestLimits, RequestParser,
};

use crate::support::{Reply, Server, encode};

type Parsed = (Vec<Vec<Vec<u8>>>, Option<ProtocolError>);

fn parse_in_pieces(
    stream: &[u8],
    limits: RequestLimits,
    mut piece_len: impl FnMut() -> usize,
) -> Parsed {
    let mut parser = RequestParser::new();
    let mut requests = Vec::new();
    let mut rest = stream;
    parser.set_limits(limits);
    while !rest.is_empty() {
        parser.feed(rest.split_off(..piece_len().min(rest.len())).unwrap());
        loop {
            match parser.next_request() {
                Ok(Some(request)) => requests.push(request.iter().map(Vec::from).collect()),
                Ok(None) => break,
                Err(error) => return (requests, Some(error)),
            }
        }
    }
    (requests, None)
}

/// A stream of `ECHO`s in every form, and their arguments.
fn random_stream(random: &mut fastrand::Rng) -> (Vec<u8>, Vec<Vec<u8>>) {
    let mut stream = Vec::new();
    let mut messages = Vec::new();
    for _ in 0..40 {
        let len = random
            .choice([
                0,
                1,
                9,
                10,
                99,
                100,
                5000,
                32 * 1024 - 1,
                32 * 1024,
                200_000,
            ])
            .unwrap();
        let message: Vec<u8> = (0..len)
            .map(|_| random.choice(*b"ab\r\n*$\0\xff").unwrap())
            .collect();
        stream.extend(
            random
                .choice([&b""[..], b"", b"\r\n", b"*0\r\n", b"*-1\r\n"])
                .unwrap(),
        );
        if len <= 5000 && random.bool() {
            let quoted: String = message
                .iter()
                .map(|byte| format!("\\x{byte:02x}"))
                .collect();
            stream.extend(
                format!(
                    "ECHO \"{quoted}\"{}",
                    random.choice(["\n", "\r\n"]).unwrap()
                )
                .bytes(),
            );
        } else {
            stream.extend(encode(&[b"ECHO", &message[..]]));
        }
        messages.push(message);
    }
    (stream, messages)
}

#[test]
fn any_split_of_a_stream_parses_alike() {
    for seed in 0..20 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (mut stream, messages) = random_stream(&mut random);
        let whole = parse_in_pieces(&stream, RequestLimits::default(), || usize::MAX);
        assert!(
            whole
                == (
                    messages
                        .into_iter()
                        .map(|message| vec![b"ECHO".to_vec(), message])
                        .collect(),
                    None
                ),
            "seed {seed}"
        );
        stream[random.usize(..40)] = random.u8(..);
        let damaged = parse_in_pieces(&stream, RequestLimits::default(), || usize::MAX);
        let longest = random.choice([2, 30, 70_000]).unwrap();
        assert!(
            parse_in_pieces(&stream, RequestLimits::default(), || random
                .usize(1..longest))
                == damaged,
            "seed {seed}"
        );
    }
}

#[test]
fn the_server_answers_a_stream_however_it_is_split() {
    let server = Server::start(&[]);
    for seed in 0..6 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (stream, messages) = random_stream(&mut random);
        let mut client = server.client();
        let mut rest = &stream[..];
        while !rest.is_empty() {
            client.send_raw(
                rest.split_off(..random.usize(1..10 << (3 * seed)).min(rest.len()))
                    .unwrap(),
            );
        }
        assert!(
            messages
                .into_iter()
                .all(|message| client.read() == Reply::Bulk(message)),
            "seed {seed}"
        );
    }
}

#[test]
fn a_protocol_error_follows_earlier_replies_and_ends_the_connection() {
    let server = Server::start(&[]);
    let long = "1".repeat(70_000);
    let cases = [
        ("*x\r\n", "invalid multibulk length"),
        ("*3000000000\r\n", "invalid multibulk length"),
        ("*1\r\n$-1\r\n", "invalid bulk length"),
        ("*1\r\n$04\r\nPING\r\n", "invalid bulk length"),
        ("*1\r\n$536870913\r\n", "invalid bulk length"),
        ("*1\r\nPING\r\n", "expected '$', got 'P'"),
        ("*1\r\n\r\n", "expected '$', got ' '"),
        ("ECHO \"open\r\n", "unbalanced quotes in request"),
        (&long, "too big inline request"),
        (&format!("*{long}"), "too big mbulk count string"),
        (&format!("*1\r\n${long}"), "too big bulk count string"),
    ];
    for (bytes, error) in cases {
        let mut client = server.client();
        client.send_raw(format!("*1\r\n$4\r\nPING\r\n{bytes}SET after 1\r\n").as_bytes());
        assert_eq!(client.read().to_string(), "+PONG");
        assert_eq!(
            client.read(),
            Reply::Error(format!("ERR Protocol error: {error}"))
        );
        assert!(client.is_closed());
    }
    server.client().check("EXISTS after", "0");
    assert!(
        server
            .log()
            .contains("Protocol error: unbalanced quotes in request")
    );
}

#[test]
fn http_closes_the_connection_before_its_body_runs() {
    let server = Server::start(&[]);
    for head in ["POST / HTTP/1.1", "Host: example"] {
        let mut client = server.client();
        client.send_raw(format!("{head}\r\nSET k v\r\n").as_bytes());
        assert!(client.is_closed());
    }
    server.client().check("EXISTS k", "0");
}

#[test]
fn the_legacy_bulk_form_needs_its_directive() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.send_raw(b"SET mykey 6\r\nGET mykey\r\nCONFIG SET legacy-bulk-commands yes\r\nSET mykey 6\r\nfo\r\nar\r\nGET mykey\r\n");
    let replies = [(); 5].map(|()| client.read().to_string());
    assert_eq!(replies, ["+OK", "\"6\"", "+OK", "+OK", "\"fo\\r\\nar\""]);
}

#[test]
fn an_unauthenticated_client_is_held_to_small_requests() {
    let server = Server::start(&["--requirepass", "secret"]);
    let many = encode(&["PING"; 11]);
    for (bytes, error) in [(&many[..], "multibulk"), (b"*1\r\n$16385\r\n", "bulk")] {
        let mut client = server.client();
        // RESET in the middle of a pipeline must bring the limits back for the very next request.
        client.send_raw(&[&encode(&["AUTH", "secret"]), &encode(&["RESET"]), bytes].concat());
        let replies = [(); 3].map(|()| client.read().to_string());
        assert_eq!(
            replies,
            [
                "+OK",
                "+RESET",
                &format!("-ERR Protocol error: unauthenticated {error} length")
            ]
        );
    }
}

#[test]
fn every_reply_type_reads_back_in_both_protocols() {
    type Write = fn(&mut ReplyBuffer);
    let cases: [(Write, &str, &str); 12] = [
        (|reply| reply.status("a\r\nb"), "+a  b", "+a  b"),
        (|reply| reply.error("ERR a\nb"), "-ERR a b", "-ERR a b"),
        (
            |reply| reply.integer(i64::MIN),
            "-9223372036854775808",
            "-9223372036854775808",
        ),
        (|reply| reply.null(), "nil", "nil"),
        (|reply| reply.null_array(), "nil-array", "nil"),
        (|reply| reply.boolean(true), "1", "true"),
        (|reply| reply.double(f64::NAN), "\"nan\"", "double(NaN)"),
        (
            |reply| reply.double(f64::NEG_INFINITY),
            "\"-inf\"",
            "double(-inf)",
        ),
        (|reply| reply.big_number("12"), "\"12\"", "big(12)"),
        (
            |reply| reply.verbatim(*b"txt", "hi"),
            "\"hi\"",
            "verbatim(\"hi\")",
        ),
        (
            |reply| {
                reply.push(1);
                reply.set(0);
            },
            "[[]]",
            "push[set[]]",
        ),
        (
            |reply| {
                reply.attribute(1, |reply| {
                    reply.integer(1);
                    reply.integer(2);
                });
                reply.map(0);
            },
            "[]",
            "[attribute{1: 2}, {}]",
        ),
    ];
    for (write, in_resp2, in_resp3) in cases {
        for (protocol, expected) in [(Protocol::Resp2, in_resp2), (Protocol::Resp3, in_resp3)] {
            let mut reply = ReplyBuffer::new();
            reply.set_protocol(protocol);
            write(&mut reply);
            let bytes = reply.take();
            assert_eq!(
                Reply::parse(&bytes).map(|(reply, len)| (reply.to_string(), len)),
                Ok((expected.into(), bytes.len()))
            );
            assert!(
                (0..bytes.len())
                    .all(|cut| Reply::parse(&bytes[..cut]) == Err(ReplyError::Incomplete))
            );
        }
    }
}

#[test]
fn the_reply_parser_refuses_damage_and_depth() {
    assert_eq!(
        Reply::parse(b"!3\r\nE x\r\n").unwrap().0,
        Reply::Error("E x".into())
    );
    for bytes in [
        "?\r\n",
        ":x\r\n",
        "$-2\r\n",
        "$1\r\nab\r\n",
        "=2\r\nab\r\n",
        "#x\r\n",
        "+a\n",
    ] {
        assert_eq!(
            Reply::parse(bytes.as_bytes()),
            Err(ReplyError::Malformed),
            "{bytes}"
        );
    }
    assert!(Reply::parse(("*1\r\n".repeat(MAX_REPLY_DEPTH) + ":1\r\n").as_bytes()).is_ok());
    assert_eq!(
        Reply::parse("*1\r\n".repeat(1_000_000).as_bytes()),
        Err(ReplyError::TooDeep)
    );
}

#[test]
fn deferred_lengths_land_in_place_across_chunks() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut reply = ReplyBuffer::new();
    let mut expected = Vec::new();
    let mut sent = Vec::new();
    for _ in 0..400 {
        let items: Vec<_> = (0..random.usize(..4))
            .map(|_| vec![b'x'; random.usize(..20_000)])
            .collect();
        let start = reply.defer();
        for item in &items {
            if random.bool() {
                reply.bulk(item);
            } else {
                reply.shared_bulk(&item.clone().into());
            }
        }
        if random.u8(..4) == 0 {
            reply.abandon(start);
        } else {
            reply.finish_array(start, items.len());
            expected.extend(encode(&items));
        }
        let count = random.usize(..=reply.len());
        for slice in reply.slices() {
            sent.extend_from_slice(&slice);
        }
        sent.truncate(sent.len() - (reply.len() - count));
        reply.consume(count);
    }
    sent.extend(reply.take());
    assert!(sent == expected);
}
