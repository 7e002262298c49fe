use super::*;
use crate::collections::listpack::Element;

type Model = Vec<(Vec<u8>, f64)>;

fn owned<'a>(members: impl Iterator<Item = Scored<'a>>) -> Model {
    members
        .map(|(member, score)| (member.to_vec(), score))
        .collect()
}

#[test]
fn agrees_with_a_sorted_vector_in_both_encodings() {
    for (seed, names, max_entries) in [(1, 40, 128), (2, 200, 60), (3, 1500, 0)] {
        let mut random = fastrand::Rng::with_seed(seed);
        let config = Config {
            zset_max_listpack_entries: max_entries,
            ..Config::default()
        };
        let mut set = SortedSet::default();
        let mut model = Model::new();
        let mut largest = 0;
        for step in 0..5000 {
            let member =
                format!("{}{}", ["", "m"][random.usize(..2)], random.usize(..names)).into_bytes();
            let score = [f64::from(random.i8(-9..9)) / 2.0, f64::INFINITY, -1e300]
                [random.usize(..20).saturating_sub(17)];
            let rank = model.iter().position(|(other, _)| *other == member);
            assert_eq!(set.rank(&member), rank.map(|rank| (rank, model[rank].1)));
            assert_eq!(set.score(&member), rank.map(|rank| model[rank].1));
            let below = model.partition_point(|(_, other)| *other < score);
            let ties = below..model.partition_point(|(_, other)| *other <= score);
            assert_eq!(
                set.ranks_by_score(ScoreCut::Below(score), ScoreCut::Above(score)),
                ties
            );
            assert!(
                owned(set.range(ties.clone()).rev())
                    .iter()
                    .eq(model[ties.clone()].iter().rev())
            );
            let mut remove_from_model = || {
                if let Some(rank) = rank {
                    model.remove(rank);
                }
            };
            match random.u8(..100) {
                0 => {
                    set.remove_range(ties.clone());
                    model.drain(ties);
                }
                1..25 => {
                    assert_eq!(set.remove(&member), rank.is_some());
                    remove_from_model();
                }
                _ => {
                    assert_eq!(set.insert(&member, score, &config), rank.is_none());
                    remove_from_model();
                    model.insert(
                        model.partition_point(|other| (other.1, &other.0) < (score, &member)),
                        (member, score),
                    );
                }
            }
            largest = largest.max(model.len());
            assert_eq!(
                (set.len(), set.packed().is_some()),
                (model.len(), largest <= max_entries)
            );
            if step % 100 == 0 {
                set = set.clone();
                assert_eq!(owned(set.iter()), model);
            }
        }
    }
}

#[test]
fn a_listpack_is_checked_in_depth() {
    let config = Config {
        zset_max_listpack_entries: 2,
        ..Config::default()
    };
    let cases = [
        ("a 1 b 1.5", Some("listpack")),
        ("a -inf b 0 c 0", Some("skiplist")),
        ("a 1 b", None),
        ("a 1 a 2", None),
        ("a 2 b 1", None),
        ("b 1 a 1", None),
        ("a nan", None),
        ("a x", None),
    ];
    for (elements, encoding) in cases {
        let pack = elements
            .split(' ')
            .map(|element| Element::of(element.as_bytes()))
            .collect();
        assert_eq!(
            SortedSet::from_listpack(pack, &config).map(|set| set.encoding()),
            encoding,
            "{elements}"
        );
    }
}
