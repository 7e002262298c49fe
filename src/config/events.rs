//! The classes of `notify-keyspace-events`.

use super::Word;
use super::formats::{Scalar, scalar_format};

bitflags::bitflags! {
    #[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
    pub struct EventClass: u16 {
        const GENERIC = 1;
        const STRING = 1 << 1;
        const LIST = 1 << 2;
        const SET = 1 << 3;
        const HASH = 1 << 4;
        const SORTED_SET = 1 << 5;
        const EXPIRED = 1 << 6;
        const EVICTED = 1 << 7;
        const STREAM = 1 << 8;
        const MODULE = 1 << 9;
        /// Every class above.
        const ALL = (1 << 10) - 1;
        const NEW_KEY = 1 << 10;
        const KEYSPACE_CHANNEL = 1 << 11;
        const KEYEVENT_CHANNEL = 1 << 12;
        const KEY_MISS = 1 << 13;
        const OVERWRITTEN = 1 << 14;
        const TYPE_CHANGED = 1 << 15;
    }
}

const LETTERS: [(u8, EventClass); 17] = [
    (b'A', EventClass::ALL),
    (b'g', EventClass::GENERIC),
    (b'$', EventClass::STRING),
    (b'l', EventClass::LIST),
    (b's', EventClass::SET),
    (b'h', EventClass::HASH),
    (b'z', EventClass::SORTED_SET),
    (b'x', EventClass::EXPIRED),
    (b'e', EventClass::EVICTED),
    (b't', EventClass::STREAM),
    (b'd', EventClass::MODULE),
    (b'n', EventClass::NEW_KEY),
    (b'o', EventClass::OVERWRITTEN),
    (b'c', EventClass::TYPE_CHANGED),
    (b'K', EventClass::KEYSPACE_CHANNEL),
    (b'E', EventClass::KEYEVENT_CHANNEL),
    (b'm', EventClass::KEY_MISS),
];

pub(super) struct EventLetters;

impl Scalar<EventClass> for EventLetters {
    fn parse(&self, word: &[u8]) -> Result<EventClass, String> {
        let class = |letter: &u8| {
            LETTERS
                .iter()
                .find(|(known, _)| known == letter)
                .map(|(_, class)| *class)
        };
        let classes = word.iter().map(class).collect::<Option<EventClass>>();
        classes.ok_or_else(|| {
            "Invalid event class character. The classes are 'Ag$lshzxeKEtmdnoc'.".into()
        })
    }

    fn print(&self, value: &EventClass) -> Vec<u8> {
        let mut left = *value;
        let mut letters = Vec::new();
        for (letter, class) in LETTERS {
            if left.contains(class) {
                letters.push(letter);
                left -= class;
            }
        }
        letters
    }
}

scalar_format! { [] EventLetters => EventClass; }
