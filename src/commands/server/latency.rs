//! `LATENCY`: the stalls of the server, and the durations of commands.

use std::collections::BTreeMap;

use super::command::named;
use crate::commands::prelude::*;
use crate::engine::observe::histogram::Histogram;
use crate::engine::observe::latency::Sample;
use crate::resp::ReplyBuffer;
use crate::text::lossy;

const LATENCY: Flags = Flags::of(&[ADMIN, NO_SCRIPT, LOADING, STALE]);
const SPECIAL: &str = "nondeterministic_output request_policy:all_nodes response_policy:special";

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "server", categories: Categories::empty(), commands: &[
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

fn latest(cx: &mut Context, _: &mut Args) -> Outcome {
    let events = cx.engine.observe.latency.events();
    cx.reply.array(events.len());
    for (event, history) in events {
        cx.reply.array(4);
        cx.reply.bulk(event);
        match history.samples.back() {
            Some(&sample) => write_sample(cx.reply, sample),
            None => {
                cx.reply.integer(0);
                cx.reply.integer(0);
            }
        }
        cx.reply.integer(history.worst.as_millis() as i64);
    }
    Ok(())
}

fn history(cx: &mut Context, args: &mut Args) -> Outcome {
    let event = lossy(args.bytes()?);
    let Some(history) = cx.engine.observe.latency.events().get(&*event) else {
        cx.reply.array(0);
        return Ok(());
    };
    cx.reply.array(history.samples.len());
    for &sample in &history.samples {
        cx.reply.array(2);
        write_sample(cx.reply, sample);
    }
    Ok(())
}

fn write_sample(reply: &mut ReplyBuffer, sample: Sample) {
    reply.integer(sample.unix_seconds);
    reply.integer(sample.duration.as_millis() as i64);
}

fn graph(cx: &mut Context, args: &mut Args) -> Outcome {
    const WIDTH: u128 = 50;
    let event = lossy(args.bytes()?);
    let Some(history) = cx.engine.observe.latency.events().get(&*event) else {
        return Err(format!("ERR No samples available for event '{event}'").into());
    };
    let durations = history.samples.iter().map(|sample| sample.duration);
    let low = durations.clone().min().unwrap_or_default().as_millis();
    let high = durations.max().unwrap_or_default().as_millis();
    let worst = history.worst.as_millis();
    let mut text = format!("{event} - high {high} ms, low {low} ms (all time high {worst} ms)\n");
    for sample in &history.samples {
        let age = cx.engine.clock.unix_seconds() - sample.unix_seconds;
        let millis = sample.duration.as_millis();
        let bar = "#".repeat((millis * WIDTH).div_ceil(high.max(1)) as usize);
        text += &format!("{age:>6}s ago {millis:>6} ms {bar}\n");
    }
    cx.reply.text(text);
    Ok(())
}

fn doctor(cx: &mut Context, _: &mut Args) -> Outcome {
    let mut findings = String::new();
    for (event, history) in cx.engine.observe.latency.events() {
        findings += &format!(
            "{event}: {} latency spikes, the worst of {} ms. Hint: {}.\n",
            history.samples.len(),
            history.worst.as_millis(),
            advice(event)
        );
    }
    if !findings.is_empty() {
        cx.reply.text(findings);
    } else if cx.engine.config.latency_monitor_threshold == 0 {
        cx.reply
            .text("Latency monitoring is disabled: set latency-monitor-threshold.\n");
    } else {
        cx.reply.text("No latency spike has been seen.\n");
    }
    Ok(())
}

fn advice(event: &str) -> &'static str {
    match event {
        "command" | "fast-command" => {
            "SLOWLOG GET shows which commands; prefer SCAN to KEYS, and UNLINK to DEL"
        }
        "expire-cycle" | "eviction-cycle" => {
            "large values are being freed; see the lazyfree directives"
        }
        "fork" => "forking takes time in proportion to memory; save less often, or on a replica",
        _ => "the disk is slow; see appendfsync and no-appendfsync-on-rewrite",
    }
}

fn histogram(cx: &mut Context, args: &mut Args) -> Outcome {
    let table = &cx.engine.commands;
    let stats = &cx.engine.observe.stats;
    let mut found = BTreeMap::new();
    for entry in named(table, args)?.into_iter().flatten() {
        for id in entry.subcommands.clone().chain([entry.command.id]) {
            if let Some(histogram) = &stats.commands[id].histogram {
                found.insert(&table.all()[id].full_name, histogram);
            }
        }
    }
    cx.reply.map(found.len());
    for (name, histogram) in found {
        write_histogram(cx.reply.field(name), histogram);
    }
    Ok(())
}

/// The calls up to each power of two microseconds, where that adds any.
fn write_histogram(reply: &mut ReplyBuffer, histogram: &Histogram) {
    let mut totals = BTreeMap::new();
    let mut calls = 0;
    for (duration, total) in histogram.cumulative() {
        if total > calls {
            let micros = duration.as_nanos().next_power_of_two().max(1024) / 1000;
            totals.insert(micros, total);
            calls = total;
        }
    }
    reply.map(2);
    reply.field("calls").integer(calls as i64);
    reply.field("histogram_usec").map(totals.len());
    for (micros, total) in totals {
        reply.integer(micros as i64);
        reply.integer(total as i64);
    }
}

fn reset(cx: &mut Context, args: &mut Args) -> Outcome {
    let names = args.rest();
    let is_selected = |event: &str| {
        let event = event.as_bytes();
        names.is_empty() || names.iter().any(|name| name.eq_ignore_ascii_case(event))
    };
    cx.reply.count(cx.engine.observe.latency.reset(is_selected));
    Ok(())
}
