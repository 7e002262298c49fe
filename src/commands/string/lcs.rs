//! The longest common subsequence of two strings.

use crate::commands::prelude::*;

/// Bytes that both strings have in a row.
struct Run {
    first_start: usize,
    second_start: usize,
    len: usize,
}

pub fn lcs(cx: &mut Context, args: &mut Args) -> Outcome {
    let keys = [args.bytes()?, args.bytes()?];
    cx.db.count_reads(keys.into_iter());
    let [Ok(first), Ok(second)] = keys.map(|key| cx.db.unexpired_text(key)) else {
        return Err("ERR The specified keys must contain string values".into());
    };
    let (mut only_length, mut indexes, mut with_lengths, mut shortest) = (false, false, false, 0);
    while let Some(option) = args.option() {
        match &*option {
            b"LEN" => only_length = true,
            b"IDX" => indexes = true,
            b"WITHMATCHLEN" => with_lengths = true,
            b"MINMATCHLEN" => shortest = args.integer()?.max(0) as usize,
            _ => return Err(Error::SYNTAX),
        }
    }
    if only_length && indexes {
        return Err(
            "ERR If you want both the length and indexes, leave out LEN: the reply to IDX has both.".into()
        );
    }
    // The limit is Redis's, which needs four bytes for each pair of positions. It also bounds the time.
    if (first.len() + 1).saturating_mul(second.len() + 1) > cx.engine.config.proto_max_bulk_len / 4
    {
        return Err(
            "ERR Insufficient memory, as the LCS table would be larger than proto-max-bulk-len"
                .into(),
        );
    }
    if cx
        .check_growth(first.len() * second.len() / 8 + size_of::<u32>() * second.len())
        .is_err()
    {
        return Err("ERR Insufficient memory, as the LCS table could not be allocated".into());
    }

    let mut runs = common_runs(first, second);
    let total = runs.iter().map(|run| run.len).sum();
    if only_length {
        cx.reply.count(total);
    } else if indexes {
        runs.retain(|run| run.len >= shortest);
        cx.reply.map(2);
        cx.reply.field("matches").array(runs.len());
        for run in runs {
            cx.reply.array(2 + usize::from(with_lengths));
            for start in [run.first_start, run.second_start] {
                cx.reply.array(2);
                cx.reply.count(start);
                cx.reply.count(start + run.len - 1);
            }
            if with_lengths {
                cx.reply.count(run.len);
            }
        }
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

/// The subsequence as runs, last first. Only a bit per pair of positions is kept: which way to go back.
fn common_runs(first: &[u8], second: &[u8]) -> Vec<Run> {
    let mut drops_from_first = vec![0u64; (first.len() * second.len()).div_ceil(64)];
    let mut lengths = vec![0u32; second.len()];
    for (row, first_byte) in first.iter().enumerate() {
        let (mut diagonal, mut left) = (0, 0);
        for (column, (second_byte, length)) in second.iter().zip(&mut lengths).enumerate() {
            let (above, cell) = (*length, row * second.len() + column);
            drops_from_first[cell / 64] |= u64::from(above > left) << (cell % 64);
            *length = if first_byte == second_byte {
                diagonal + 1
            } else {
                above.max(left)
            };
            (diagonal, left) = (above, *length);
        }
    }
    let (mut runs, mut rows, mut columns) = (Vec::new(), first.len(), second.len());
    while rows > 0 && columns > 0 {
        let cell = (rows - 1) * second.len() + columns - 1;
        let backwards = first[..rows]
            .iter()
            .rev()
            .zip(second[..columns].iter().rev());
        match backwards.take_while(|(a, b)| a == b).count() {
            0 if drops_from_first[cell / 64] >> (cell % 64) & 1 == 1 => rows -= 1,
            0 => columns -= 1,
            len => {
                (rows, columns) = (rows - len, columns - len);
                runs.push(Run {
                    first_start: rows,
                    second_start: columns,
                    len,
                });
            }
        }
    }
    runs
}
