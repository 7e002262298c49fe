//! The longest common subsequence of two strings.

use crate::commands::prelude::*;
use crate::resp::ReplyBuffer;

const LEN_WITH_IDX: &str =
    "ERR If you want both the length and indexes, leave out LEN: the reply to IDX has both.";

/// Bytes that both strings have in a row.
struct Run {
    first_start: usize,
    second_start: usize,
    len: usize,
}

#[derive(Default)]
struct Options {
    only_length: bool,
    indexes: bool,
    with_lengths: bool,
    min_run_len: usize,
}

impl Options {
    fn parse(args: &mut Args) -> Outcome<Self> {
        let mut options = Self::default();
        while let Some(option) = args.option() {
            match &*option {
                b"LEN" => options.only_length = true,
                b"IDX" => options.indexes = true,
                b"WITHMATCHLEN" => options.with_lengths = true,
                b"MINMATCHLEN" => options.min_run_len = args.integer()?.max(0) as usize,
                _ => return Err(Error::SYNTAX),
            }
        }
        if options.only_length && options.indexes {
            return Err(LEN_WITH_IDX.into());
        }
        Ok(options)
    }
}

pub fn lcs(cx: &mut Context, args: &mut Args) -> Outcome {
    let keys = [args.bytes()?, args.bytes()?];
    cx.db.count_reads(keys.into_iter());
    let [Ok(first), Ok(second)] = keys.map(|key| cx.db.unexpired_text(key)) else {
        return Err("ERR The specified keys must contain string values".into());
    };
    let options = Options::parse(args)?;
    check_table_size(cx, first.len(), second.len())?;

    let mut runs = common_runs(first, second);
    let total = runs.iter().map(|run| run.len).sum();
    if options.only_length {
        cx.reply.count(total);
    } else if options.indexes {
        runs.retain(|run| run.len >= options.min_run_len);
        cx.reply.map(2);
        write_runs(cx.reply.field("matches"), &runs, options.with_lengths);
        cx.reply.field("len").count(total);
    } else {
        let parts: Vec<_> = runs
            .iter()
            .rev()
            .map(|run| &first[run.first_start..][..run.len])
            .collect();
        cx.reply.bulk(parts.concat());
    }
    Ok(())
}

fn check_table_size(cx: &Context, rows: usize, columns: usize) -> Outcome {
    // The limit is Redis's, which needs four bytes for each pair of positions. It also bounds the time.
    if (rows + 1).saturating_mul(columns + 1) > cx.engine.config.proto_max_bulk_len / 4 {
        return Err(
            "ERR Insufficient memory, as the LCS table would be larger than proto-max-bulk-len"
                .into(),
        );
    }
    let table_bytes = rows * columns / 8 + size_of::<u32>() * columns;
    if cx.check_growth(table_bytes).is_err() {
        return Err("ERR Insufficient memory, as the LCS table could not be allocated".into());
    }
    Ok(())
}

fn write_runs(reply: &mut ReplyBuffer, runs: &[Run], with_lengths: bool) {
    reply.array(runs.len());
    for run in runs {
        reply.array(if with_lengths { 3 } else { 2 });
        for start in [run.first_start, run.second_start] {
            reply.array(2);
            reply.count(start);
            reply.count(start + run.len - 1);
        }
        if with_lengths {
            reply.count(run.len);
        }
    }
}

/// One bit for each pair of positions, row by row. It is set where leaving out the byte of `first`
/// keeps a longer subsequence than leaving out that of `second`.
fn directions(first: &[u8], second: &[u8]) -> Vec<u64> {
    let mut bits = vec![0u64; (first.len() * second.len()).div_ceil(64)];
    let mut lengths = vec![0u32; second.len()];
    for (row, first_byte) in first.iter().enumerate() {
        let mut diagonal = 0;
        let mut left = 0;
        for (column, (second_byte, length)) in second.iter().zip(&mut lengths).enumerate() {
            let above = *length;
            let cell = row * second.len() + column;
            // A branch here could not be predicted.
            bits[cell / 64] |= u64::from(above > left) << (cell % 64);
            *length = if first_byte == second_byte {
                diagonal + 1
            } else {
                above.max(left)
            };
            diagonal = above;
            left = *length;
        }
    }
    bits
}

/// The subsequence as runs, last first.
fn common_runs(first: &[u8], second: &[u8]) -> Vec<Run> {
    let directions = directions(first, second);
    let mut runs = Vec::new();
    let mut rows = first.len();
    let mut columns = second.len();
    while rows > 0 && columns > 0 {
        let cell = (rows - 1) * second.len() + columns - 1;
        let len = common_suffix_len(&first[..rows], &second[..columns]);
        if len > 0 {
            rows -= len;
            columns -= len;
            runs.push(Run {
                first_start: rows,
                second_start: columns,
                len,
            });
        } else if directions[cell / 64] & (1 << (cell % 64)) != 0 {
            rows -= 1;
        } else {
            columns -= 1;
        }
    }
    runs
}

fn common_suffix_len(first: &[u8], second: &[u8]) -> usize {
    let backwards = first.iter().rev().zip(second.iter().rev());
    backwards.take_while(|(a, b)| a == b).count()
}
