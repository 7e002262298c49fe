//! The libraries that scripts get. The scripts are fixed and the input is their data, so each ends.

use std::cell::RefCell;

use super::sandbox::Sandbox;

/// With a sample of the two arguments of each.
const SCRIPTS: [(&str, &[u8]); 12] = [
    (
        "return {string.find(ARGV[2], ARGV[1], #ARGV[2] % 5 - 2), string.match(ARGV[2], ARGV[1])}",
        b"^(%a+)%s*[^%d-]?%b()()%f[%w]%1.-$|ab (c)ab",
    ),
    (
        "for _ in ARGV[2]:gmatch(ARGV[1]) do end return {ARGV[2]:gsub(ARGV[1], ARGV[2])}",
        b"(%w)o*|foo %1 %0",
    ),
    (
        "return string.format(ARGV[1], ARGV[2], tonumber(ARGV[2], #ARGV[1] % 35 + 2), -1.5)",
        b"%5q %-8x %.3g|12",
    ),
    (
        "return cjson.encode(cjson.decode(ARGV[1]))",
        br#"{"a":[1,-2.5e3,null,true,"\u00e9\ud83d\ude00\n"],"b":{}}"#,
    ),
    (
        "return cjson.decode(ARGV[1])",
        br#"[{"map":{"a":1}},{"set":{"a":1}},{"double":1},{"err":"e"},{"ok":"o"}]"#,
    ),
    (
        "return cmsgpack.unpack(cmsgpack.pack(cjson.decode(ARGV[1])))",
        br#"[1,300,-70000,1e30,0.5,"s",{"a":[]}]"#,
    ),
    (
        "return cmsgpack.pack(cmsgpack.unpack(ARGV[1]))",
        b"\x93\x01\xa1a\x81\xcc\xff\xcb\0\0\0\0\0\0\0\0\xdc\0\x01\xc0",
    ),
    (
        "return cjson.encode({cmsgpack.unpack_limit(ARGV[1], tonumber(ARGV[2]), #ARGV[2])})",
        b"\x01\x91\x02\x80|2",
    ),
    (
        "return struct.pack(ARGV[1], struct.unpack(ARGV[1], ARGV[2]))",
        b">!4bHi3xc2s<d|0123456789ab\x000123456789abcdef",
    ),
    (
        "return {struct.size(ARGV[1]), struct.unpack(ARGV[1], ARGV[2], #ARGV[2] % 7 - 2)}",
        b"I2lfB|0123456789abcdefghij",
    ),
    (
        "local a, b = tonumber(ARGV[1]), tonumber(ARGV[2]) \
         return {bit.tohex(a, b), bit.rol(a, b), bit.arshift(a, b), bit.lshift(a, b), bit.bswap(a), bit.bxor(a, b)}",
        b"-2147483648|1e10",
    ),
    (
        "redis.setresp(#ARGV[1] % 2 + 2) \
         return {redis.pcall(unpack(cjson.decode(ARGV[1]))), redis.error_reply(ARGV[2]), redis.status_reply(ARGV[2])}",
        br#"["zadd","z",1.5,"a"]|ERR text"#,
    ),
];

thread_local! {
    static SERVER: RefCell<Sandbox> = RefCell::new(Sandbox::with_scripts());
}

/// The first byte picks the script and the protocol, and `|` separates the arguments.
pub fn run(input: &[u8]) {
    let [choice, data @ ..] = input else { return };
    let (script, _) = SCRIPTS[usize::from(choice & 0x7f) % SCRIPTS.len()];
    let (first, second) = data.split_at(memchr::memrchr(b'|', data).unwrap_or(data.len()));
    SERVER.with_borrow_mut(|server| {
        let client = server.connect();
        server.call(
            client,
            &["HELLO", if choice & 0x80 == 0 { "2" } else { "3" }],
        );
        let reply = server.call(
            client,
            &[
                b"EVAL",
                script.as_bytes(),
                b"0",
                first,
                second.get(1..).unwrap_or_default(),
            ],
        );
        assert!(!reply.starts_with(b"-ERR unknown command 'EVAL'"));
        server.call(client, &["FLUSHALL"]);
        server.engine.close(client);
    });
}

pub fn seeds() -> Vec<Vec<u8>> {
    (0..)
        .zip(SCRIPTS)
        .map(|(choice, (_, sample))| [&[choice], sample].concat())
        .collect()
}
