use std::collections::BTreeSet;

use super::*;

fn small_limits() -> Config {
    Config {
        set_max_intset_entries: 12,
        set_max_listpack_entries: 8,
        set_max_listpack_value: 6,
        ..Config::default()
    }
}

#[test]
fn agrees_with_a_model_in_every_form() {
    let config = small_limits();
    let mut changes = BTreeSet::new();
    for seed in 0..200 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut set = Set::default();
        let mut model = BTreeSet::new();
        for _ in 0..100 {
            let member = match random.u8(..40) {
                0 => b"longer than six".to_vec(),
                1..3 => format!("0{}", random.u8(..3)).into_bytes(),
                _ => (random.i64(-10..10) * 5000).to_string().into_bytes(),
            };
            let before = set.encoding();
            assert_eq!(
                set.contains(&member),
                model.contains(&member),
                "seed {seed}"
            );
            match random.u8(..4) {
                0 => assert_eq!(set.remove(&member), model.remove(&member), "seed {seed}"),
                _ => assert_eq!(
                    set.insert(&member, &config),
                    model.insert(member),
                    "seed {seed}"
                ),
            }
            if set.encoding() != before {
                changes.insert((before, set.encoding()));
            }
            assert_eq!(set.len(), model.len(), "seed {seed}");
            assert_eq!(
                set.iter()
                    .map(|member| member.to_vec())
                    .collect::<BTreeSet<_>>(),
                model,
                "seed {seed}"
            );
            assert!(
                set.random()
                    .map_or(model.is_empty(), |member| model.contains(&*member)),
                "seed {seed}"
            );
        }
    }
    assert_eq!(
        changes,
        [
            ("intset", "hashtable"),
            ("intset", "listpack"),
            ("listpack", "hashtable")
        ]
        .into()
    );
}

#[test]
fn a_loaded_listpack_is_checked() {
    let load = |members: &str| {
        let pack = members
            .split(' ')
            .map(|member| Element::of(member.as_bytes()))
            .collect();
        Set::from_listpack(pack, &small_limits()).map(|set| set.encoding())
    };
    assert_eq!(load("a 1 b"), Some("listpack"));
    assert_eq!(load("a b c d e f g h i"), Some("hashtable"));
    assert_eq!(load("a toolong"), Some("hashtable"));
    assert_eq!(load("a 1 a"), None);
}
