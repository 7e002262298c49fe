//! One fuzzer for all targets, so that there is one build. `scripts/fuzz` runs it.
//!
//! `FUZZ_TARGET` names the target, and `FUZZ_CORPUS` the folder that its seeds are written to.
#![no_main]

use std::sync::LazyLock;
use std::{env, fs};

use libfuzzer_sys::{fuzz_mutator, fuzz_target, fuzzer_mutate};
use respd::fuzzing::{TARGETS, Target};

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = env::var("FUZZ_TARGET").expect("FUZZ_TARGET is set");
    TARGETS
        .iter()
        .find(|target| target.name == name)
        .expect("FUZZ_TARGET names a target")
});

fn write_seeds() {
    let Ok(corpus) = env::var("FUZZ_CORPUS") else {
        return;
    };
    for (number, seed) in (TARGET.seeds)().iter().enumerate() {
        fs::write(format!("{corpus}/seed-{number}"), seed).expect("the corpus can be written");
    }
}

fuzz_target!(init: write_seeds(), |input: &[u8]| (TARGET.run)(input));

fuzz_mutator!(|buffer: &mut [u8], len: usize, max_len: usize, seed: u32| {
    match (TARGET.mutate)(&buffer[..len], seed).filter(|changed| changed.len() <= max_len) {
        Some(changed) => {
            buffer[..changed.len()].copy_from_slice(&changed);
            changed.len()
        }
        None => fuzzer_mutate(buffer, len, max_len),
    }
});
