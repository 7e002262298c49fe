//! The packed encodings from before listpacks, which are only read.

use crate::collections::listpack::{self, Element, Listpack};

const END: u8 = 0xff;
/// In place of a one-byte length: the real one follows in four bytes.
const LONG: u8 = 0xfe;

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

fn short_or_long_length(bytes: &mut &[u8]) -> Option<usize> {
    match take(bytes)? {
        [END] => None,
        [LONG] => Some(u32::from_le_bytes(take(bytes)?) as usize),
        [short] => Some(short.into()),
    }
}

fn push(pack: &mut Listpack, element: Element) -> Option<()> {
    if pack.end() + element.packed_len() >= listpack::MAX_BYTES {
        return None;
    }
    pack.push(element);
    Some(())
}

/// The elements, if every length, the count and the position of the last element agree.
pub fn ziplist(bytes: &[u8]) -> Option<Listpack> {
    let mut rest = bytes.strip_suffix(&[END])?;
    let total = u32::from_le_bytes(take(&mut rest)?) as usize;
    let last = u32::from_le_bytes(take(&mut rest)?) as usize;
    let count = u16::from_le_bytes(take(&mut rest)?);
    let mut elements = Listpack::default();
    let mut previous_len = 0;
    while !rest.is_empty() {
        let before = rest.len();
        if short_or_long_length(&mut rest)? != previous_len {
            return None;
        }
        push(&mut elements, ziplist_element(&mut rest)?)?;
        previous_len = before - rest.len();
    }
    let is_count_right = count == u16::MAX || usize::from(count) == elements.len();
    (total == bytes.len() && last == total - 1 - previous_len && is_count_right).then_some(elements)
}

fn ziplist_element<'a>(bytes: &mut &'a [u8]) -> Option<Element<'a>> {
    let text = |bytes: &mut &'a [u8], len: usize| bytes.split_off(..len).map(Element::of);
    let integer = |bytes: &mut &[u8], width: usize| {
        let mut wide = [0; 8];
        wide[8 - width..].copy_from_slice(bytes.split_off(..width)?);
        Some(Element::Integer(
            i64::from_le_bytes(wide) >> (64 - 8 * width),
        ))
    };
    match take(bytes)? {
        [short @ ..0x40] => text(bytes, short.into()),
        [high @ 0x40..0x80] => {
            take(bytes).and_then(|[low]| text(bytes, u16::from_be_bytes([high & 0x3f, low]).into()))
        }
        [0x80..0xc0] => take(bytes).and_then(|len| text(bytes, u32::from_be_bytes(len) as usize)),
        [0xc0] => integer(bytes, 2),
        [0xd0] => integer(bytes, 4),
        [0xe0] => integer(bytes, 8),
        [0xf0] => integer(bytes, 3),
        [small @ 0xf1..=0xfd] => Some(Element::Integer((small - 0xf1).into())),
        [0xfe] => integer(bytes, 1),
        _ => None,
    }
}

/// Gives the fields and values in turn, if the lengths and the count agree.
pub fn zipmap(bytes: &[u8]) -> Option<Listpack> {
    let mut rest = bytes.strip_suffix(&[END])?;
    let [count] = take(&mut rest)?;
    let mut elements = Listpack::default();
    while !rest.is_empty() {
        let field_len = short_or_long_length(&mut rest)?;
        push(&mut elements, Element::of(rest.split_off(..field_len)?))?;
        let value_len = short_or_long_length(&mut rest)?;
        let [padding] = take(&mut rest)?;
        push(&mut elements, Element::of(rest.split_off(..value_len)?))?;
        rest.split_off(..padding.into())?;
    }
    (!elements.is_empty() && (count == LONG || usize::from(count) == elements.len() / 2))
        .then_some(elements)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ziplist_is_read_only_if_it_is_consistent() {
        let bytes = b"\x1a\0\0\0\x16\0\0\0\x04\0\0\x02ab\x04\xf3\x02\xf0\xff\xff\xfe\x05\x016\xff";
        let mut bytes = bytes.to_vec();
        bytes[0] = bytes.len() as u8;
        bytes[4] = bytes.len() as u8 - 4;
        let expected = [
            Element::Text(b"ab"),
            Element::Integer(2),
            Element::Integer(-65_537),
            Element::Integer(6),
        ];
        assert_eq!(ziplist(&bytes).unwrap(), Listpack::from_iter(expected));
        for at in [0, 4, 8, 10, 11, 14, 16, 24] {
            let mut damaged = bytes.clone();
            damaged[at] ^= 1;
            assert_eq!(ziplist(&damaged), None, "byte {at}");
        }
    }

    #[test]
    fn a_zipmap_skips_its_padding() {
        let bytes = b"\x02\x01a\x02\x03xy...\x01b\x01\x007\xff";
        let expected = [
            Element::Text(b"a"),
            Element::Text(b"xy"),
            Element::Text(b"b"),
            Element::Integer(7),
        ];
        assert_eq!(zipmap(bytes).unwrap(), Listpack::from_iter(expected));
        for len in 0..bytes.len() {
            assert_eq!(zipmap(&bytes[..len]), None);
        }
    }
}
