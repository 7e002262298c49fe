use std::collections::BTreeMap;

use super::Sweep;
use crate::collections::record::Record;
use crate::collections::table::{Item, Table};
use crate::sys::random;

type Items = BTreeMap<Vec<u8>, Vec<u8>>;

fn note(items: &mut Items, record: &Record) {
    let replaced = items.insert(record.key().to_vec(), record.value().to_vec());
    assert!(replaced.is_none(), "an item is visited twice");
}

fn buckets(table: &Table<Record>) -> usize {
    table.current.buckets.len()
}

/// Adds, changes or removes one item, mostly so that the table gets nearer to `goal` items.
fn write(table: &mut Table<Record>, goal: usize, mut before: impl FnMut(&Table<Record>, &[u8])) {
    let is_growing = table.len() < goal || random::usize(..8) == 0;
    let key = match table.random() {
        Some(record) if !is_growing || random::usize(..8) == 0 => record.key().to_vec(),
        _ => random::hex(8).into_bytes(),
    };
    before(table, &key);
    if is_growing {
        table.insert(Record::new(&key, random::hex(4).as_bytes(), None));
    } else {
        table.remove(&key);
    }
}

#[test]
fn it_visits_each_item_of_its_moment_once_however_the_table_resizes() {
    let sizes = [0, 1, 6, 12, 45, 95, 190, 740];
    let (mut began_in_resize, mut grew, mut shrank) = (0, 0, 0);
    for seed in 0..600 {
        random::seed(seed);
        let mut table = Table::default();
        let size = random::choice(sizes).unwrap();
        while table.len() < size {
            write(&mut table, size, |_, _| {});
        }
        let mut expected = Items::new();
        for record in table.iter() {
            note(&mut expected, record);
        }
        let first_buckets = buckets(&table);
        began_in_resize += usize::from(table.resize.is_some());

        let mut sweep = Sweep::new(&table);
        let mut visited = Items::new();
        let goal = random::choice(sizes).unwrap();
        let most_writes = random::choice([0, 3, 30, 300]).unwrap();
        while !sweep.is_done() {
            for _ in 0..random::usize(..=most_writes) {
                write(&mut table, goal, |table, key| {
                    sweep.claim(table, table.hash(key), |record| note(&mut visited, record));
                    assert!(sweep.has_visited(table.hash(key)));
                });
            }
            table.resize_step(random::usize(..2));
            sweep.advance(&table, |record| note(&mut visited, record));
        }
        assert!(visited == expected, "seed {seed}");
        grew += usize::from(buckets(&table) > first_buckets);
        shrank += usize::from(buckets(&table) < first_buckets);
    }
    assert!(began_in_resize > 20 && grew > 20 && shrank > 20);
}
