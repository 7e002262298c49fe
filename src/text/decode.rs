//! Text files as editors save them.

/// The contents of a file as UTF-8 (or whichever 8-bit encoding it had), without a byte-order mark.
pub fn decode(bytes: Vec<u8>) -> Result<Vec<u8>, &'static str> {
    // Without a mark, a zero beside the first character gives UTF-16 away.
    match &bytes[..] {
        [0xef, 0xbb, 0xbf, rest @ ..] => Ok(rest.to_vec()),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            Err("the file is UTF-32; save it as UTF-8")
        }
        [0xff, 0xfe, rest @ ..] | rest @ [1..=255, 0, ..] => decode_utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] | rest @ [0, 1..=255, ..] => decode_utf16(rest, u16::from_be_bytes),
        _ => Ok(bytes),
    }
}

fn decode_utf16(bytes: &[u8], read_unit: fn([u8; 2]) -> u16) -> Result<Vec<u8>, &'static str> {
    const INVALID: &str = "the file starts as UTF-16 but is not; save it as UTF-8";
    let (pairs, []) = bytes.as_chunks() else {
        return Err(INVALID);
    };
    let units = pairs.iter().map(|pair| read_unit(*pair));
    let text: Result<String, _> = char::decode_utf16(units).collect();
    text.map(String::into_bytes).map_err(|_| INVALID)
}

/// The lines of decoded text, trimmed, each with its number. LF, CRLF and a lone CR end a line.
pub fn lines(text: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    let lines = text
        .split(|&byte| byte == b'\n')
        .flat_map(|line| line.trim_ascii_end().split(|&byte| byte == b'\r'));
    (1..).zip(lines.map(<[u8]>::trim_ascii))
}

/// Reads and decodes a settings file. The limit keeps a wrong path, such as a device, harmless.
pub fn read(source: impl std::io::Read) -> Result<Vec<u8>, String> {
    const LIMIT: usize = 256 << 20;
    let mut bytes = Vec::new();
    std::io::Read::read_to_end(&mut source.take(LIMIT as u64), &mut bytes)
        .map_err(|error| error.to_string())?;
    if bytes.len() == LIMIT {
        Err("the file is larger than 256 MB".into())
    } else {
        Ok(decode(bytes)?)
    }
}
