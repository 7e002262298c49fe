use super::*;

fn configured(size: i32, depth: usize, plain_from: Option<usize>) -> Config {
    Config {
        list_max_listpack_size: size,
        list_compress_depth: depth,
        list_packed_threshold: plain_from,
        ..Config::default()
    }
}

fn contents(list: &List, indexes: Range<usize>) -> Vec<Vec<u8>> {
    let mut elements = Vec::new();
    list.for_each(indexes, |element| elements.push(element.to_vec()));
    elements
}

/// Saves and loads a list, which checks every listpack in it.
fn reloaded(list: &List, config: &Config) -> List {
    let mut copy = List::default();
    for block in list.blocks() {
        let bytes = match block {
            Block::Packed(bytes) => bytes.to_vec(),
            Block::Compressed { lzf, size } => lzf::decompress(lzf, size).unwrap(),
            Block::Plain(element) => {
                copy.push(End::Back, element, config);
                continue;
            }
        };
        let pack = Listpack::validated(bytes).unwrap();
        assert!(list.is_empty() || !pack.is_empty());
        copy.append_listpack(pack, config);
    }
    copy
}

fn change(list: &mut List, model: &mut Vec<Vec<u8>>, random: &mut fastrand::Rng, config: &Config) {
    let element = match random.u8(..20) {
        0 => vec![b'x'; 5000],
        1..8 => random
            .i64(-3..3)
            .pow(random.u32(..30))
            .to_string()
            .into_bytes(),
        _ => vec![b'a'; random.usize(..12) * 30],
    };
    let end = if random.bool() { End::Front } else { End::Back };
    let len = model.len();
    let index = random.usize(..=len);
    let mut matches: Vec<_> = (0..len).filter(|&index| model[index] == element).collect();
    if end == End::Back {
        matches.reverse();
    }
    match random.u8(..100) {
        0..40 => {
            list.push(end, &element, config);
            model.insert(if end == End::Front { 0 } else { len }, element);
        }
        40..60 => {
            list.insert(index, &element, config);
            model.insert(index, element);
        }
        60..70 if index < len => {
            list.set(index, &element, config);
            model[index] = element;
        }
        70..82 => {
            let count = random.usize(..5);
            let mut popped = Vec::new();
            list.pop(end, count, config, |element| popped.push(element.to_vec()));
            let expected = (0..count.min(len))
                .map(|done| model.remove(if end == End::Front { 0 } else { len - done - 1 }));
            assert_eq!(popped, expected.collect::<Vec<_>>());
        }
        82..88 => {
            let limit = random.usize(1..8);
            matches.truncate(limit);
            assert_eq!(
                list.remove_equal(&element, end, limit, config),
                matches.len()
            );
            matches.sort_unstable();
            for &index in matches.iter().rev() {
                model.remove(index);
            }
        }
        88 => {
            let kept = index / 4..random.usize(index..=len);
            list.keep(kept.clone(), config);
            *model = model[kept].to_vec();
        }
        89..92 => *list = reloaded(list, config),
        _ => {
            let mut found = Vec::new();
            let flow = list.find(&element, end, index, |index| {
                found.push(index);
                ControlFlow::<()>::Continue(())
            });
            assert!(flow.is_continue());
            matches.retain(|&at| {
                if end == End::Front {
                    at < index
                } else {
                    at >= len - index
                }
            });
            assert_eq!(found, matches);
        }
    }
}

#[test]
fn agrees_with_a_model_in_every_form() {
    let settings = [
        (-1, 0, None),
        (-1, 1, None),
        (-5, 0, None),
        (0, 0, None),
        (4, 2, None),
        (5, 1, Some(200)),
    ];
    for (seed, (size, depth, plain_from)) in (0..).zip(settings) {
        let config = configured(size, depth, plain_from);
        let mut random = fastrand::Rng::with_seed(seed);
        let mut list = List::default();
        let mut model = Vec::new();
        for step in 0..4000 {
            change(&mut list, &mut model, &mut random, &config);
            let start = random.usize(..=model.len());
            assert_eq!(list.len(), model.len(), "seed {seed}, step {step}");
            assert!(
                contents(&list, start..model.len()) == model[start..],
                "seed {seed}, step {step}"
            );
        }
        assert!(contents(&list, 0..model.len()) == model, "seed {seed}");
    }
}

#[test]
fn only_the_middle_is_compressed() {
    let config = configured(4, 2, None);
    let mut list = List::default();
    let shape = |list: &List| -> String {
        list.blocks()
            .map(|block| {
                if matches!(block, Block::Compressed { .. }) {
                    'z'
                } else {
                    '.'
                }
            })
            .collect()
    };
    for end in [End::Front, End::Back] {
        for _ in 0..16 {
            list.push(end, &[b'x'; 100], &config);
        }
    }
    assert_eq!(shape(&list), "..zzzz..");
    list.set(16, b"changed", &config);
    list.pop(End::Front, 8, &config, |_| {});
    assert_eq!(shape(&list), "..zz..");
}

#[test]
fn a_long_list_wastes_little() {
    for end in [End::Front, End::Back] {
        let config = Config::default();
        let mut list = List::default();
        for _ in 0..50_000 {
            list.push(end, &[b'x'; 32], &config);
        }
        assert!(
            list.memory_usage(0) < 50_000 * 34 * 102 / 100,
            "{}",
            list.memory_usage(0)
        );
    }
}

#[test]
fn a_short_queue_does_not_grow() {
    for (entrance, exit) in [(End::Front, End::Back), (End::Back, End::Front)] {
        let config = Config::default();
        let mut list = List::default();
        for _ in 0..10 {
            list.push(entrance, b"job", &config);
        }
        for _ in 0..10_000 {
            list.push(entrance, b"job", &config);
            list.pop(exit, 1, &config, |_| {});
        }
        assert!(list.memory_usage(0) <= 128, "{}", list.memory_usage(0));
    }
}
