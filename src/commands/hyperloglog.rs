//! HyperLogLog sketches, which are strings.

use super::prelude::*;
use crate::collections::hyperloglog::{self, Fault, REGISTERS, Run, Sketch};
use crate::keyspace::{Db, Edit, Event};
use crate::sys::random::HashSet;
use crate::types::Text;

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "hyperloglog", categories: category::HYPERLOGLOG, commands: &[
    Command::new("pfadd", -2, pfadd).flags(&[WRITE, DENY_OOM, FAST]).keys(&[key(1, &[RW, INSERT])])
        .doc("2.8.9", "key [element...]", "Notes elements in a sketch."),
    Command::new("pfcount", -2, pfcount).flags(&[READONLY, MAY_REPLICATE]).keys(&[key_range(1, -1, 1, &[RW, ACCESS])])
        .doc("2.8.9", "key...", "Estimates how many distinct elements some sketches have seen between them."),
    Command::new("pfmerge", -2, pfmerge).flags(&[WRITE, DENY_OOM])
        .keys(&[key(1, &[RW, ACCESS, INSERT]), key_range(2, -1, 1, &[RO, ACCESS])])
        .doc("2.8.9", "destination:key [source:key...]", "Adds what other sketches have seen to one."),
    Command::new("pfdebug", 3, pfdebug).flags(&[WRITE, DENY_OOM, ADMIN]).keys(&[key(2, &[RW, ACCESS])])
        .doc("2.8.9", "(GETREG | DECODE | ENCODING | TODENSE) key", "Shows or changes how a sketch is stored."),
    Command::new("pfselftest", 1, pfselftest).flags(&[ADMIN])
        .doc("2.8.9", "", "Checks the encodings and the accuracy of sketches."),
]};

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        Self::new(match fault {
            Fault::NotASketch => "WRONGTYPE Key is not a valid HyperLogLog string value.",
            Fault::Corrupt => "INVALIDOBJ Corrupted HLL object detected",
        })
    }
}

/// Opens a sketch for changing; a missing one starts out empty.
#[inline]
fn open<'a>(db: &'a mut Db, key: &'a [u8]) -> Outcome<Edit<'a, Text>> {
    let mut text = db.edit_or_new::<Text>(key)?;
    if text.is_new() {
        *text = Text::new(hyperloglog::empty());
    }
    Ok(text)
}

#[inline]
fn change<R>(
    text: &mut Text,
    work: impl FnOnce(&mut Sketch<&mut Vec<u8>>) -> Result<R, Fault>,
) -> Outcome<R> {
    // A snapshot would copy all of a large string that is no sketch.
    Sketch::new(&text[..])?;
    Ok(text.rewrite(|bytes| work(&mut Sketch::new(bytes)?))?)
}

/// What some sketches have seen between them.
struct Union {
    registers: hyperloglog::Registers,
    has_dense_source: bool,
}

fn union<'k>(db: &mut Db, keys: impl Iterator<Item = &'k [u8]>) -> Outcome<Union> {
    let mut union = Union {
        registers: [0; REGISTERS],
        has_dense_source: false,
    };
    let mut merged = HashSet::default();
    for key in keys {
        let Some(text) = db.read_text(key)? else {
            continue;
        };
        // A repeat would add nothing, at the cost of a pass over every register.
        if !merged.insert(key) {
            continue;
        }
        let sketch = Sketch::new(text.as_slice())?;
        sketch.merge_into(&mut union.registers)?;
        if sketch.is_dense() {
            union.has_dense_source = true;
        }
    }
    Ok(union)
}

fn pfadd(cx: &mut Context, args: &mut Args) -> Outcome {
    let mut text = open(&mut cx.db, args.bytes()?)?;
    let elements = args.rest();
    let max_sparse = cx.engine.config.hll_sparse_max_bytes;
    let add_all = |sketch: &mut Sketch<&mut Vec<u8>>| {
        let mut raised = 0;
        for element in elements.iter() {
            if sketch.add(element, max_sparse)? {
                raised += 1;
            }
        }
        Ok(raised)
    };
    let mut changes;
    if elements.len() > 1 && Sketch::new(&text[..])?.check().is_err() {
        // Damage is an error only if an element meets it, and then the earlier ones must not stay.
        let mut copy = Text::clone(&text);
        changes = change(&mut copy, add_all)?;
        text.rewrite(|bytes| *bytes = copy.to_vec());
    } else {
        changes = change(&mut text, add_all)?;
    }
    if text.is_new() {
        changes += 1;
    }
    text.changed("pfadd", changes);
    cx.reply.flag(changes > 0);
    Ok(())
}

fn pfcount(cx: &mut Context, args: &mut Args) -> Outcome {
    let count = match args.len() {
        1 => count_and_cache(&mut cx.db, args.bytes()?)?,
        _ => hyperloglog::estimate(&union(&mut cx.db, args.rest().iter())?.registers),
    };
    cx.reply.integer(count);
    Ok(())
}

fn count_and_cache(db: &mut Db, key: &[u8]) -> Outcome<i64> {
    let Some(text) = db.read_text(key)? else {
        return Ok(0);
    };
    let sketch = Sketch::new(text.as_slice())?;
    if let Some(count) = sketch.cached_count() {
        return Ok(count);
    }
    let count = sketch.count()?;
    let mut text = open(db, key)?;
    change(&mut text, |sketch| {
        sketch.cache_count(count);
        Ok(())
    })?;
    text.changed_as(Event::SILENT, 1);
    Ok(count)
}

fn pfmerge(cx: &mut Context, args: &mut Args) -> Outcome {
    // The destination is a source too.
    let union = union(&mut cx.db, args.peek_rest().iter())?;
    let mut text = open(&mut cx.db, args.bytes()?)?;
    change(&mut text, |sketch| {
        if union.has_dense_source {
            sketch.make_dense()?;
        }
        sketch.absorb(&union.registers, cx.engine.config.hll_sparse_max_bytes)
    })?;
    text.changed("pfadd", 1);
    cx.reply.ok();
    Ok(())
}

fn pfdebug(cx: &mut Context, args: &mut Args) -> Outcome {
    let action = args.keyword()?;
    let mut text = cx
        .db
        .edit::<Text>(args.bytes()?)?
        .ok_or("ERR The specified key does not exist")?;
    let sketch = Sketch::new(&text[..])?;
    match &*action {
        b"ENCODING" if sketch.is_dense() => cx.reply.status("dense"),
        b"ENCODING" => cx.reply.status("sparse"),
        b"DECODE" => {
            sketch.check()?;
            let runs = sketch.runs().ok_or("ERR HLL encoding is not sparse")?;
            cx.reply
                .bulk(runs.map(describe).collect::<Vec<_>>().join(" "));
        }
        b"GETREG" => {
            let registers = sketch.registers()?;
            make_dense(&mut text)?;
            cx.reply.array(REGISTERS);
            for value in registers {
                cx.reply.count(value.into());
            }
        }
        b"TODENSE" => cx.reply.flag(make_dense(&mut text)?),
        _ => {
            return Err(Error::join(&[
                b"ERR Unknown PFDEBUG subcommand '",
                action.raw,
                b"'",
            ]));
        }
    }
    Ok(())
}

fn make_dense(text: &mut Edit<Text>) -> Outcome<bool> {
    let was_sparse = change(text, |sketch| sketch.make_dense())?;
    if was_sparse {
        text.changed_as(Event::SILENT, 1);
    }
    Ok(was_sparse)
}

fn describe(run: Run) -> String {
    match run {
        Run { value: 0, len } => format!("{}:{len}", if run.is_wide() { 'Z' } else { 'z' }),
        Run { value, len } => format!("v:{value},{len}"),
    }
}

fn pfselftest(cx: &mut Context, _: &mut Args) -> Outcome {
    hyperloglog::self_test().map_err(|problem| format!("TESTFAILED {problem}"))?;
    cx.reply.ok();
    Ok(())
}
