//! HyperLogLog sketches, which are strings.

use std::collections::HashSet;

use super::prelude::*;
use crate::collections::hyperloglog::{self, Fault, REGISTERS, Run, Sketch};
use crate::keyspace::{Db, Edit, Event};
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
        *text = Text(hyperloglog::empty().into());
    }
    Ok(text)
}

#[inline]
fn change<R>(
    text: &mut Text,
    work: impl FnOnce(&mut Sketch<&mut Vec<u8>>) -> Result<R, Fault>,
) -> Outcome<R> {
    Ok(text.modify(0, |bytes| work(&mut Sketch::new(bytes)?))?)
}

/// The registers of the union of some sketches, and whether any of them is dense.
fn union<'k>(
    db: &mut Db,
    keys: impl Iterator<Item = &'k [u8]>,
) -> Outcome<(hyperloglog::Registers, bool)> {
    let (mut registers, mut any_dense, mut merged) = ([0; REGISTERS], false, HashSet::new());
    for key in keys {
        // A repeat would add nothing, at the cost of a pass over every register.
        if let Some(text) = db.read_text(key)?.filter(|_| merged.insert(key)) {
            let sketch = Sketch::new(text.as_slice())?;
            sketch.merge_into(&mut registers)?;
            any_dense |= sketch.is_dense();
        }
    }
    Ok((registers, any_dense))
}

fn pfadd(cx: &mut Context, args: &mut Args) -> Outcome {
    let (mut text, elements) = (open(&mut cx.db, args.bytes()?)?, args.rest());
    let max_sparse = cx.engine.config.hll_sparse_max_bytes;
    let raised = change(&mut text, |sketch| {
        // Damage must not come to light after the first element has gone in.
        if elements.len() > 1 {
            sketch.check()?;
        }
        elements
            .iter()
            .map(|element| sketch.add(element, max_sparse).map(usize::from))
            .sum::<Result<usize, _>>()
    })?;
    let changes = raised + usize::from(text.is_new());
    text.changed("pfadd", changes);
    cx.reply.flag(changes > 0);
    Ok(())
}

fn pfcount(cx: &mut Context, args: &mut Args) -> Outcome {
    let count = match args.len() {
        1 => count_and_cache(&mut cx.db, args.bytes()?)?,
        _ => hyperloglog::estimate(&union(&mut cx.db, args.rest().iter())?.0),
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
    let (registers, any_dense) = union(&mut cx.db, args.clone().rest().iter())?;
    let mut text = open(&mut cx.db, args.bytes()?)?;
    change(&mut text, |sketch| {
        if any_dense {
            sketch.make_dense()?;
        }
        sketch.absorb(&registers, cx.engine.config.hll_sparse_max_bytes)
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
        b"ENCODING" => cx
            .reply
            .status(if sketch.is_dense() { "dense" } else { "sparse" }),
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
            registers
                .into_iter()
                .for_each(|value| cx.reply.count(value.into()));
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
    text.changed_as(Event::SILENT, was_sparse.into());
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
