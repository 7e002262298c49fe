use super::*;
use crate::collections::listpack::Listpack;
use crate::config::Config;

type Row = (StreamId, Vec<Vec<u8>>);

fn owned<'a>(entries: impl Iterator<Item = StreamEntry<'a>>) -> Vec<Row> {
    let texts = |entry: &StreamEntry| {
        entry
            .pairs()
            .flat_map(|(field, value)| [field.to_vec(), value.to_vec()])
            .collect()
    };
    entries.map(|entry| (entry.id, texts(&entry))).collect()
}

fn append_any(log: &mut Log, random: &mut fastrand::Rng, config: &Config) -> Row {
    let later = StreamId::new(
        log.last_id().millis + random.u64(1..3),
        random.u64(..) >> random.u32(..64),
    );
    let id = log
        .last_id()
        .next()
        .filter(|_| random.bool())
        .unwrap_or(later);
    let len = random.choice([2, 2, 2, 4, 30]).unwrap();
    let texts: Vec<Vec<u8>> = (0..len)
        .map(|_| random.choice(["f", "f", "-7", ""]).unwrap().into())
        .collect();
    log.append(id, texts.iter().map(Vec::as_slice), config);
    (id, texts)
}

fn reloaded(log: &Log) -> Option<Log> {
    let mut copy = Log::default();
    for (base, bytes) in log.blocks() {
        copy.push_block(base, Listpack::validated(bytes.to_vec())?)?;
    }
    copy.set_history(log.last_id(), log.max_deleted_id(), log.entries_added())?;
    Some(copy)
}

#[test]
fn a_log_agrees_with_a_vector() {
    for (seed, max_entries, max_bytes) in [(1, 1, 0), (2, 7, 4096), (3, 0, 300), (4, 0, 0)] {
        let mut random = fastrand::Rng::with_seed(seed);
        let config = Config {
            stream_node_max_entries: max_entries,
            stream_node_max_bytes: max_bytes,
            ..Config::default()
        };
        let mut log = Log::default();
        let mut model = Vec::<Row>::new();
        for step in 0..1500 {
            let [start, end] =
                [(); 2].map(|()| random.choice(&model).map_or(StreamId::MIN, |row| row.0));
            let start = start.next().filter(|_| random.bool()).unwrap_or(start);
            let mut within: Vec<_> = model
                .iter()
                .filter(|row| (start..=end).contains(&row.0))
                .cloned()
                .collect();
            assert_eq!(owned(log.range(start..=end)), within);
            within.reverse();
            assert_eq!(owned(log.range_back(start..=end)), within);
            let index = model.partition_point(|row| row.0 < start);
            match random.u8(..40) {
                0 => {
                    let threshold = [
                        Threshold::MinId(start),
                        Threshold::MaxLen(model.len() - index),
                    ][random.usize(..2)];
                    let approximate_limit = random.bool().then(|| random.usize(1..30));
                    let removed = log.trim(Trim {
                        threshold,
                        approximate_limit,
                    });
                    assert!(
                        approximate_limit
                            .map_or(removed == index, |limit| removed <= limit.min(index))
                    );
                    model.drain(..removed);
                }
                1..12 => {
                    let exists = model.get(index).is_some_and(|row| row.0 == start);
                    assert_eq!(log.delete(start), exists);
                    model.retain(|row| row.0 != start);
                }
                _ => model.push(append_any(&mut log, &mut random, &config)),
            }
            if step % 50 == 0 {
                log = reloaded(&log).unwrap();
            }
            assert_eq!(
                (log.len(), log.first_id()),
                (
                    model.len(),
                    model.first().map_or(StreamId::MIN, |row| row.0)
                )
            );
        }
    }
}

#[test]
fn a_damaged_block_is_refused_or_works() {
    let mut random = fastrand::Rng::with_seed(5);
    let config = Config::default();
    let mut log = Log::default();
    let ids: Vec<_> = (0..6)
        .map(|_| append_any(&mut log, &mut random, &config).0)
        .collect();
    log.delete(ids[2]);
    let (base, sound) = log.blocks().next().unwrap();
    let mut accepted = 0;
    let mut refused = 0;
    for (at, byte) in
        (0..sound.len()).flat_map(|at| [0, 1, 2, 3, 5, 0x7f, 0x80, 0xdf].map(|byte| (at, byte)))
    {
        let mut bytes = sound.to_vec();
        let mut copy = Log::default();
        bytes[at] = byte;
        let Some(pack) = Listpack::validated(bytes) else {
            continue;
        };
        if copy.push_block(base, pack).is_none() {
            refused += 1;
            continue;
        }
        let rows = owned(copy.iter());
        assert!(
            rows.iter()
                .rev()
                .eq(&owned(copy.range_back(StreamId::MIN..=StreamId::MAX)))
        );
        for (id, _) in rows {
            assert!(copy.delete(id));
        }
        assert!(copy.is_empty());
        accepted += 1;
    }
    assert!(accepted > 0 && refused > 0);
}

#[test]
fn a_full_block_wastes_no_room() {
    let config = Config::default();
    let mut log = Log::default();
    for (sequence, len) in (1..).zip([3000, 3000, 10, 3000, 4000, 1, 4090]) {
        log.append(
            StreamId::new(1, sequence),
            [&b"f"[..], &vec![b'x'; len]].into_iter(),
            &config,
        );
    }
    let needed = log
        .blocks()
        .map(|(_, bytes)| alloc::block_size(bytes.len()) + map_slot::<StreamId, block::Block>());
    assert_eq!(log.memory_usage(0), needed.sum());
}

#[test]
fn pending_entries_and_their_consumers_agree() {
    let mut random = fastrand::Rng::with_seed(6);
    let mut group = Group::new(StreamId::MIN, None);
    let mut model = BTreeMap::new();
    for _ in 0..5000 {
        let id = StreamId::new(random.u64(..30), 0);
        let name = [random.u8(..4)];
        match random.u8(..10) {
            0 => {
                let before = model.len();
                model.retain(|_, owner| *owner != name);
                assert_eq!(
                    group.remove_consumer(&name).unwrap_or(0),
                    before - model.len()
                );
            }
            1..4 => assert_eq!(group.acknowledge(id), model.remove(&id).is_some()),
            _ => {
                group.add_consumer(&name, 0, None);
                assert_eq!(
                    group.assign(id, &name, random.i64(0..20), 1),
                    model.insert(id, name).is_none()
                );
            }
        }
        assert!(
            group
                .pending()
                .iter()
                .map(|(id, pending)| (id, [pending.consumer[0]]))
                .eq(model.iter().map(|(id, name)| (id, *name)))
        );
        let mut by_delivery: Vec<_> = group
            .pending()
            .iter()
            .map(|(id, pending)| (pending.delivered_at, *id))
            .collect();
        by_delivery.sort_unstable();
        assert!(
            group
                .pending_by_delivery()
                .map(|(id, pending)| (pending.delivered_at, id))
                .eq(by_delivery)
        );
        for (name, consumer) in group.consumers() {
            assert!(
                consumer
                    .pending()
                    .iter()
                    .eq(model.keys().filter(|id| model[id] == **name))
            );
        }
    }
}

#[test]
fn the_name_of_a_message_is_that_in_a_file_from_redis() {
    let name = content_name([&b"a"[..], b"2", b"b", b"3"].into_iter());
    assert_eq!(
        u128::from_be_bytes(name),
        0x4314_c0c5_bf8c_c5a3_c772_aadc_6d89_7216
    );
}

#[test]
fn records_stay_bounded_without_a_timer() {
    let limits = IdempotencyLimits {
        duration_seconds: 1,
        max_size: 5,
    };
    let mut idempotency = Idempotency::new(limits);
    for millis in 0..20_000_u64 {
        let name = millis.to_le_bytes();
        let key = MessageKey {
            producer: &name,
            message: b"m",
        };
        let id = StreamId::new(millis, 0);
        idempotency.record(key, id, UnixMillis::MAX);
        assert_eq!(idempotency.find(key, millis as i64 + 1000), Some(id));
        assert_eq!(idempotency.find(key, millis as i64 + 1001), None);
    }
    assert_eq!(idempotency.record_count(), 1001);
    idempotency.expire(UnixMillis::MAX, usize::MAX);
    assert_eq!(idempotency.record_count(), 0);
    assert_eq!(idempotency.producers().len(), 0);
    assert_eq!(idempotency.next_expiry(), None);
}
