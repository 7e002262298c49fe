//! `SLOWLOG` and `LATENCY`: where the time went.

use std::collections::BTreeMap;
use std::fmt::Write;

use super::command::named;
use crate::commands::prelude::*;
use crate::engine::latency::History;
use crate::engine::stats::Histogram;
use crate::resp::ReplyBuffer;
use crate::text::lossy;

const SLOW: Flags = Flags::of(&[ADMIN, LOADING, STALE]);
const LATENCY: Flags = Flags::of(&[SLOW, NO_SCRIPT]);
const SPECIAL: &str = "nondeterministic_output request_policy:all_nodes response_policy:special";

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "server", categories: Categories::empty(), commands: &[
    Command::container("slowlog", &[
        Command::new("get", -2, slowlog_get).flags(&[SLOW])
            .doc("2.2.12", "[count:int]", "Lists the latest slow commands; -1 for all.")
            .tips("request_policy:all_nodes nondeterministic_output"),
        Command::new("len", 2, slowlog_len).flags(&[SLOW])
            .doc("2.2.12", "", "Counts the slow commands on record.")
            .tips("request_policy:all_nodes response_policy:agg_sum nondeterministic_output"),
        Command::new("reset", 2, slowlog_reset).flags(&[SLOW])
            .doc("2.2.12", "", "Forgets the slow commands.")
            .tips(tips::EVERY_NODE),
    ]).doc("2.2.12", "", "Looks at the commands that took too long."),
    Command::container("latency", &[
        Command::new("latest", 2, latest).flags(&[LATENCY])
            .doc("2.8.13", "", "Gives the latest and the worst stall of each cause.").tips(SPECIAL),
        Command::new("history", 3, history).flags(&[LATENCY])
            .doc("2.8.13", "event", "Lists the stalls of one cause.").tips(SPECIAL),
        Command::new("graph", 3, graph).flags(&[LATENCY])
            .doc("2.8.13", "event", "Draws the stalls of one cause.").tips(SPECIAL),
        Command::new("doctor", 2, doctor).flags(&[LATENCY])
            .doc("2.8.13", "", "Sums the stalls up, with advice.").tips(SPECIAL),
        Command::new("histogram", -2, histogram).flags(&[LATENCY])
            .doc("7.0.0", "[command...]", "Gives the distribution of commands' durations.").tips(SPECIAL),
        Command::new("reset", -2, reset).flags(&[LATENCY])
            .doc("2.8.13", "[event...]", "Forgets the stalls of some causes, or of all.")
            .tips("request_policy:all_nodes response_policy:agg_sum"),
    ]).doc("2.8.13", "", "Looks at stalls and durations."),
]};

fn slowlog_get(cx: &mut Context, args: &mut Args) -> Outcome {
    let wanted = match args.len() {
        0 => 10,
        1 => args.integer_or(-1.., "ERR count should be greater than or equal to -1")? as usize,
        _ => return Err(Error::subcommand_syntax(args.request())),
    };
    let calls = cx.engine.slowlog.calls.iter().take(wanted);
    cx.reply.array(calls.len());
    for call in calls {
        cx.reply.array(6);
        [call.id, call.unix_seconds, call.micros as i64]
            .iter()
            .for_each(|&number| cx.reply.integer(number));
        cx.reply.bulks(&call.arguments);
        cx.reply.bulk(&call.address);
        cx.reply.bulk(&call.client_name);
    }
    Ok(())
}

fn slowlog_len(cx: &mut Context, _: &mut Args) -> Outcome {
    cx.reply.count(cx.engine.slowlog.calls.len());
    Ok(())
}

fn slowlog_reset(cx: &mut Context, _: &mut Args) -> Outcome {
    cx.engine.slowlog.calls.clear();
    cx.reply.ok();
    Ok(())
}

fn latest(cx: &mut Context, _: &mut Args) -> Outcome {
    cx.reply.array(cx.engine.latency.events.len());
    for (event, history) in &cx.engine.latency.events {
        let (second, millis) = history.samples.back().copied().unwrap_or_default();
        cx.reply.array(4);
        cx.reply.bulk(event);
        [second, millis as i64, history.worst as i64]
            .iter()
            .for_each(|&number| cx.reply.integer(number));
    }
    Ok(())
}

fn history(cx: &mut Context, args: &mut Args) -> Outcome {
    let history = cx.engine.latency.events.get(&*lossy(args.bytes()?));
    let samples = history
        .map(|history| history.samples.iter())
        .unwrap_or_default();
    cx.reply.array(samples.len());
    for &(second, millis) in samples {
        cx.reply.array(2);
        cx.reply.integer(second);
        cx.reply.integer(millis as i64);
    }
    Ok(())
}

fn graph(cx: &mut Context, args: &mut Args) -> Outcome {
    const WIDTH: u64 = 50;
    let event = lossy(args.bytes()?);
    let history = cx
        .engine
        .latency
        .events
        .get(&*event)
        .ok_or_else(|| format!("ERR No samples available for event '{event}'"))?;
    let durations = || history.samples.iter().map(|sample| sample.1);
    let (low, high) = (
        durations().min().unwrap_or(0),
        durations().max().unwrap_or(0),
    );
    let mut text = format!(
        "{event} - high {high} ms, low {low} ms (all time high {} ms)\n",
        history.worst
    );
    for &(second, millis) in &history.samples {
        let bar = "#".repeat((millis * WIDTH).div_ceil(high.max(1)) as usize);
        let _ = writeln!(
            text,
            "{:>6}s ago {millis:>6} ms {bar}",
            cx.engine.clock.unix_seconds() - second
        );
    }
    cx.reply.text(text);
    Ok(())
}

fn doctor(cx: &mut Context, _: &mut Args) -> Outcome {
    let finding = |(event, history): (&&str, &History)| {
        let advice = match *event {
            "command" | "fast-command" => {
                "SLOWLOG GET shows which commands; prefer SCAN to KEYS, and UNLINK to DEL"
            }
            "expire-cycle" | "eviction-cycle" => {
                "large values are being freed; see the lazyfree directives"
            }
            "fork" => {
                "forking takes time in proportion to memory; save less often, or on a replica"
            }
            _ => "the disk is slow; see appendfsync and no-appendfsync-on-rewrite",
        };
        format!(
            "{event}: {} latency spikes, the worst of {} ms. Hint: {advice}.\n",
            history.samples.len(),
            history.worst
        )
    };
    cx.reply.text(
        match cx
            .engine
            .latency
            .events
            .iter()
            .map(finding)
            .collect::<String>()
        {
            report if !report.is_empty() => report,
            _ if cx.engine.config.latency_monitor_threshold == 0 => {
                "Latency monitoring is disabled: set latency-monitor-threshold.\n".into()
            }
            _ => "No latency spike has been seen.\n".into(),
        },
    );
    Ok(())
}

fn histogram(cx: &mut Context, args: &mut Args) -> Outcome {
    let (table, mut found) = (&cx.engine.commands, BTreeMap::new());
    for entry in named(table, args)?.into_iter().flatten() {
        for id in entry.subcommands.clone().chain([entry.command.id]) {
            found.extend(
                cx.engine.stats.commands[id]
                    .histogram
                    .as_deref()
                    .map(|counts| (&table.all()[id].full_name, counts)),
            );
        }
    }
    cx.reply.map(found.len());
    found
        .iter()
        .for_each(|(name, counts)| write_histogram(cx.reply.field(name), counts));
    Ok(())
}

/// The calls up to each power of two microseconds, where that adds any.
fn write_histogram(reply: &mut ReplyBuffer, histogram: &Histogram) {
    let (mut totals, mut calls) = (BTreeMap::new(), 0);
    for (nanos, total) in histogram.cumulative() {
        if std::mem::replace(&mut calls, total) < total {
            totals.insert(nanos.next_power_of_two().max(1024) / 1000, total);
        }
    }
    reply.map(2);
    reply.field("calls").integer(calls as i64);
    reply.field("histogram_usec").map(totals.len());
    totals
        .iter()
        .flat_map(|(micros, total)| [micros, total])
        .for_each(|&number| reply.integer(number as i64));
}

fn reset(cx: &mut Context, args: &mut Args) -> Outcome {
    let (names, events) = (args.rest(), &mut cx.engine.latency.events);
    let before = events.len();
    events.retain(|event, _| {
        !names.is_empty()
            && !names
                .iter()
                .any(|name| name.eq_ignore_ascii_case(event.as_bytes()))
    });
    cx.reply.count(before - events.len());
    Ok(())
}
