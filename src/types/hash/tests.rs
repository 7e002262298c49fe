use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use super::*;

type Model = BTreeMap<Vec<u8>, (Vec<u8>, Option<UnixMillis>)>;

fn small_limits() -> Config {
    Config {
        hash_max_listpack_entries: 8,
        hash_max_listpack_value: 6,
        ..Config::default()
    }
}

fn change(
    hash: &mut Hash,
    model: &mut Model,
    random: &mut fastrand::Rng,
    now: UnixMillis,
    config: &Config,
) {
    let name = format!(
        "{}{}",
        if random.bool() { "f" } else { "" },
        random.u8(..12)
    )
    .into_bytes();
    let value = (random.u32(..1_020_000) >> random.u32(..3))
        .to_string()
        .into_bytes();
    let later = now + random.i64(0..30);
    let current = model.get(&name).map(|field| field.1);
    assert_eq!(
        hash.get(&name).as_deref(),
        model.get(&name).map(|field| &field.0[..])
    );
    assert_eq!(hash.deadline(&name), current);
    match random.u8(..20) {
        0..4 => assert_eq!(hash.remove(&name), model.remove(&name).is_some()),
        4..6 => {
            let deadline = random.bool().then_some(later);
            hash.set_deadline(&name, deadline);
            if let Some(field) = model.get_mut(&name) {
                field.1 = deadline;
            }
        }
        6..8 => {
            let mut expired = hash.expire_members(now, usize::MAX);
            expired.sort();
            let is_due = |name: &&Vec<u8>| model[*name].1.is_some_and(|at| at < now);
            assert!(expired.iter().eq(model.keys().filter(is_due)));
            model.retain(|name, _| !expired.contains(name));
        }
        choice => {
            let (expiry, deadline) = match choice {
                8 => (Expiry::At(later), Some(later)),
                9..14 => (Expiry::Keep, current.flatten()),
                _ => (Expiry::Never, None),
            };
            assert_eq!(
                hash.insert(&name, &value, expiry, config),
                current.is_none()
            );
            model.insert(name, (value, deadline));
        }
    }
}

fn check_live_part(hash: &Hash, model: &Model, now: UnixMillis) {
    let live = LiveHash {
        stored: Cow::Borrowed(hash),
        hidden_before: Some(now),
    };
    let is_live = |name: &Vec<u8>| model[name].1.is_none_or(|at| at >= now);
    let expected: BTreeSet<_> = model.keys().filter(|name| is_live(name)).cloned().collect();
    assert_eq!(
        live.iter()
            .map(|field| field.name.to_vec())
            .collect::<BTreeSet<_>>(),
        expected
    );
    assert_eq!(live.count(), expected.len());
    if hash.members().is_some() {
        for count in [1, 3, usize::MAX] {
            let drawn: BTreeSet<_> = live
                .random_distinct(count)
                .iter()
                .map(|record| record.key().to_vec())
                .collect();
            assert!(drawn.is_subset(&expected) && drawn.len() == count.min(expected.len()));
        }
    }
    assert!(
        model
            .keys()
            .all(|name| live.get(name).is_some() == is_live(name))
    );
}

#[test]
fn agrees_with_a_model_in_every_form() {
    let config = small_limits();
    let mut changes = BTreeSet::new();
    for seed in 0..200 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut hash = Hash::default();
        let mut model = Model::new();
        for now in 1000..1100 {
            let before = hash.encoding();
            change(&mut hash, &mut model, &mut random, now, &config);
            if hash.encoding() != before {
                changes.insert((before, hash.encoding()));
            }
            let fields = hash
                .iter()
                .map(|field| (field.name.to_vec(), (field.value.to_vec(), field.deadline)));
            assert_eq!(
                (hash.len(), &fields.collect::<Model>()),
                (model.len(), &model),
                "seed {seed}"
            );
            let earliest = model.values().filter_map(|field| field.1).min();
            assert_eq!(hash.next_member_expiry(), earliest, "seed {seed}");
            check_live_part(&hash, &model, now);
        }
    }
    assert_eq!(
        changes,
        [
            ("listpack", "hashtable"),
            ("listpack", "listpackex"),
            ("listpackex", "hashtable")
        ]
        .into()
    );
}

#[test]
fn a_large_hash_forgets_the_deadlines_of_removed_fields() {
    let config = Config::default();
    let mut hash = Hash::default();
    for at in 0..3000 {
        hash.insert(at.to_string().as_bytes(), b"", Expiry::At(at), &config);
    }
    for at in 0..3000 {
        assert_eq!(hash.next_member_expiry(), Some(at));
        let live = LiveHash {
            stored: Cow::Borrowed(&hash),
            hidden_before: Some(1000),
        };
        assert!(live.random().unwrap().deadline() >= Some(at.max(1000)));
        hash.remove(at.to_string().as_bytes());
    }
    assert_eq!(hash.next_member_expiry(), None);
}

#[test]
fn a_loaded_listpack_is_checked() {
    let load = |words: &str| {
        let pack = words
            .split(' ')
            .map(|word| Element::of(word.as_bytes()))
            .collect();
        Hash::from_listpack(pack, &small_limits()).map(|hash| hash.encoding())
    };
    assert_eq!(load("a 1 b 1"), Some("listpack"));
    assert_eq!(load("a toolong"), Some("hashtable"));
    assert_eq!(load("a 1 a 2"), None);
    assert_eq!(load("a 1 b"), None);
}
