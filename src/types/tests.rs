//! A frozen value gives out the parts of its moment, whatever is done to it meanwhile.

use super::samples::{self, pick};
use super::{CommandValue, Kind, Object, Outline, RdbValue};
use crate::codec::{CommandWriter, Output, Version, VersionChoice};
use crate::collections::freeze::Terms;
use crate::collections::parts::Parts;
use crate::config::Config;
use crate::sys::gauge::Gauge;
use crate::sys::random;

const SEEDS: u64 = 400;

/// A saved form in which neither the order of members nor the packing of nodes shows.
fn saved(kind: Kind, outline: Box<dyn Outline>, pieces: &[Parts]) -> Vec<u8> {
    let mut parts: Vec<_> = pieces.iter().flat_map(Parts::iter).collect();
    if matches!(kind, Kind::Set | Kind::SortedSet | Kind::Hash) {
        parts.sort_by_key(|part| part.name);
    }
    let mut bytes = Vec::new();
    if kind == Kind::List {
        let mut out = CommandWriter::new(&mut bytes);
        let mut value = CommandValue::start(outline);
        for part in parts {
            value.add(&mut out, b"k", part);
        }
        value.end(&mut out, b"k").unwrap();
        out.finish().unwrap();
    } else {
        let mut out = Output::new(&mut bytes, false);
        let version = VersionChoice::Pinned(Version::V13);
        let mut value = RdbValue::start(outline, &mut out, None, version).unwrap();
        for part in parts {
            value.add(&mut out, part);
        }
        value.end(&mut out).unwrap();
        out.flush().unwrap();
    }
    bytes
}

fn saved_at_once(object: &dyn Object) -> Vec<u8> {
    let mut parts = Parts::default();
    object.for_each_part(&mut |part| parts.push(part));
    saved(object.kind(), object.outline(), &[parts])
}

/// Freezes the value and takes its pieces, with changes between them. Now and then it gives up.
fn take_pieces(object: &mut dyn Object, config: &Config, seed: u64) {
    let terms = Terms {
        piece_size: pick(&[1, 32, 100, 512]),
        copied: Gauge::default(),
        retained: Gauge::default(),
    };
    let expected = saved_at_once(object);
    let outline = object.outline();
    object.freezable().unwrap().freeze(&terms);
    assert!(object.duplicate().frozen().is_none());

    let most_changes = pick(&[0, 1, 5, 60]);
    let most_pieces = pick(&[2, usize::MAX, usize::MAX, usize::MAX]);
    let mut pieces = Vec::new();
    while pieces.len() < most_pieces {
        if pieces.len() < 100 {
            for _ in 0..random::usize(..=most_changes) {
                samples::change(object, config);
            }
        }
        let structure = object.frozen().expect("it stays frozen");
        let Some(piece) = structure.next_piece() else {
            let actual = saved(object.kind(), outline, &pieces);
            assert!(actual == expected, "seed {seed}");
            break;
        };
        pieces.push(piece);
    }

    object.frozen().unwrap().thaw();
    assert!(object.frozen().is_none());
    samples::change(object, config);
    assert_eq!(terms.copied.bytes(), 0, "seed {seed}");
    assert_eq!(terms.retained.bytes(), 0, "seed {seed}");
}

fn keeps_its_moment(kind: Kind) {
    let defaults = Config::default();
    for seed in 0..SEEDS {
        random::seed(seed);
        let config = samples::small_limits(&defaults);
        let mut object = samples::empty(kind);
        // The second round shows that the first has left nothing behind.
        for _ in 0..2 {
            for _ in 0..pick(&[1, 10, 120]) {
                samples::grow(&mut *object, &config);
            }
            while !object.can_freeze() {
                samples::grow(&mut *object, &config);
            }
            take_pieces(&mut *object, &config, seed);
        }
    }
}

#[test]
fn a_frozen_string_keeps_its_moment() {
    keeps_its_moment(Kind::String);
}

#[test]
fn a_frozen_list_keeps_its_moment() {
    keeps_its_moment(Kind::List);
}

#[test]
fn a_frozen_set_keeps_its_moment() {
    keeps_its_moment(Kind::Set);
}

#[test]
fn a_frozen_sorted_set_keeps_its_moment() {
    keeps_its_moment(Kind::SortedSet);
}

#[test]
fn a_frozen_hash_keeps_its_moment() {
    keeps_its_moment(Kind::Hash);
}

#[test]
fn a_frozen_stream_keeps_its_moment() {
    keeps_its_moment(Kind::Stream);
}
