use super::{Item, Table};
use crate::collections::record::Record;
use crate::sys::random::{HashMap, HashSet};

fn key(number: usize) -> Vec<u8> {
    number.to_string().into_bytes()
}

fn table_of(count: usize) -> Table<Record> {
    let mut table = Table::default();
    for number in 0..count {
        table.insert(Record::new(&key(number), b"", None));
    }
    table
}

#[test]
fn agrees_with_a_model_while_growing_and_shrinking() {
    for seed in 0..8 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut table = Table::<Record>::default();
        let mut model = HashMap::default();
        for step in 0..30_000 {
            let name = key(random.usize(..3000));
            if random.u8(..100) < if step / 7500 % 2 == 0 { 85 } else { 2 } {
                let deadline = random.bool().then(|| step + random.i64(..5000).max(0));
                let replaced = table.insert(Record::new(&name, b"", deadline));
                assert_eq!(
                    replaced.map(|old| old.deadline()),
                    model.insert(name, deadline),
                    "seed {seed}"
                );
            } else {
                assert_eq!(
                    table.remove(&name).map(|old| old.deadline()),
                    model.remove(&name),
                    "seed {seed}"
                );
            }
            if step % 97 == 0 {
                let mut due = Vec::new();
                while table.remove_due(step, &mut due) {}
                let expected: HashSet<_> = model
                    .extract_if(|_, at| at.is_some_and(|at| at <= step))
                    .map(|(name, _)| name)
                    .collect();
                assert_eq!(
                    due.iter()
                        .map(|item| item.key().to_vec())
                        .collect::<HashSet<_>>(),
                    expected,
                    "seed {seed}"
                );
                assert_eq!(table.iter().count(), model.len());
                assert_eq!(
                    table.random_with_deadline().is_some(),
                    model.values().any(Option::is_some)
                );
            }
            assert_eq!(table.len(), model.len(), "seed {seed}");
        }
    }
}

#[test]
fn a_scan_sees_lasting_items_across_resizes() {
    for grow in [true, false] {
        let mut table = table_of(if grow { 200 } else { 20_000 });
        let mut seen = HashSet::default();
        let mut cursor = 0;
        let mut passing = 200..20_000;
        loop {
            cursor = table.scan(cursor, |item| {
                seen.insert(item.key().to_vec());
            });
            for name in passing.by_ref().take(37).map(key) {
                if grow {
                    table.insert(Record::new(&name, b"", None));
                } else {
                    table.remove(&name);
                }
            }
            if cursor == 0 {
                break;
            }
        }
        assert!((0..200).all(|number| seen.contains(&key(number))));
    }
}

#[test]
fn a_growing_array_is_filled_from_the_front() {
    const OLD_BUCKETS: usize = 4096;
    let mut table = table_of(super::capacity_of(OLD_BUCKETS) + 100);
    // Each old bucket goes to one place in each half. The last one spills over into the first.
    let is_ahead =
        |index: usize| (OLD_BUCKETS / 4..OLD_BUCKETS * 3 / 4).contains(&(index % OLD_BUCKETS));
    let buckets = table.current.buckets.iter().enumerate();
    assert_eq!(
        buckets
            .filter(|(index, bucket)| is_ahead(*index) && bucket.items().count() > 0)
            .count(),
        0
    );
    assert!(table.resize_step(0) && !table.resize_step(OLD_BUCKETS));
    assert!((0..table.len()).all(|number| table.get(&key(number)).is_some()));
}

#[test]
fn sampling_is_fair_in_mid_resize() {
    let table = table_of(180);
    assert_eq!(table.shape().count(), 2);
    let mut draws = HashMap::default();
    for _ in 0..180_000 {
        *draws.entry(table.random().unwrap().key()).or_insert(0) += 1;
    }
    assert_eq!(draws.len(), 180);
    assert!(
        draws.values().all(|count| (750..1250).contains(count)),
        "{draws:?}"
    );
}
