//! `HOTKEYS`.

use std::time::Duration;

use crate::commands::prelude::*;
use crate::engine::observe::hot_keys::{HotKeys, Options};
use crate::resp::ReplyBuffer;

const FLAGS: Flags = Flags::of(&[ADMIN, NO_SCRIPT]);
const ONE_NODE: &str = "request_policy:special";
const LAST_SLOT: usize = 16383;

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "server", categories: Categories::empty(), commands: &[
    Command::container("hotkeys", &[
        Command::new("start", -2, start).flags(&[FLAGS])
            .doc("8.6.0", "(METRICS count:int [CPU] [NET]) [COUNT k:int] [DURATION seconds:int] [SAMPLE ratio:int] \
                [SLOTS count:int slot:int...]", "Starts charging the time and the bytes of commands to their keys.")
            .tips(ONE_NODE),
        Command::new("stop", 2, stop).flags(&[FLAGS])
            .doc("8.6.0", "", "Stops the tracking, and keeps its results.").tips(ONE_NODE),
        Command::new("get", 2, get).flags(&[FLAGS])
            .doc("8.6.0", "", "Gives the keys that have cost the most.")
            .tips("nondeterministic_output request_policy:special response_policy:special"),
        Command::new("reset", 2, reset).flags(&[FLAGS])
            .doc("8.6.0", "", "Forgets the results.").tips(ONE_NODE),
    ]).doc("8.6.0", "", "Finds the keys that take the most processor time or traffic."),
]};

fn is_tracking(cx: &Context) -> bool {
    let hot_keys = cx.engine.observe.hot_keys.as_deref();
    hot_keys.is_some_and(HotKeys::is_active)
}

fn start(cx: &mut Context, args: &mut Args) -> Outcome {
    if is_tracking(cx) {
        return Err("ERR hotkey tracking session already in progress".into());
    }
    let hot_keys = HotKeys::start(parse_options(args)?, &cx.engine.clock);
    cx.engine.observe.hot_keys = Some(Box::new(hot_keys));
    cx.reply.ok();
    Ok(())
}

fn parse_options(args: &mut Args) -> Outcome<Options> {
    let mut options = Options {
        tracks_time: false,
        tracks_bytes: false,
        count: 10,
        duration: None,
        sample_ratio: 1,
    };
    parse_metrics(args, &mut options)?;
    while let Some(option) = args.option() {
        if args.is_empty() {
            return Err(Error::SYNTAX);
        }
        match &*option {
            b"COUNT" => {
                options.count =
                    args.integer_or(1..=64, "ERR COUNT must be between 1 and 64")? as usize;
            }
            b"DURATION" => {
                let error = "ERR DURATION must be between 1 and 1000000";
                let seconds = args.integer_or(1..=1_000_000, error)?;
                options.duration = Some(Duration::from_secs(seconds as u64));
            }
            b"SAMPLE" => {
                let error = "ERR SAMPLE ratio must be positive";
                options.sample_ratio = args.integer_or(1..=i32::MAX.into(), error)? as usize;
            }
            b"SLOTS" => return Err("ERR SLOTS parameter cannot be used in non-cluster mode".into()),
            _ => return Err(Error::SYNTAX),
        }
    }
    Ok(options)
}

/// As in Redis, a metric that we do not know is passed over if we know the other.
fn parse_metrics(args: &mut Args, options: &mut Options) -> Outcome {
    if args.len() < 2 || !args.accept("METRICS") {
        return Err("ERR METRICS parameter is required".into());
    }
    let count = args.integer_or(1..=2, "ERR METRICS count must be > 0 and <= 2")?;
    if args.len() < count as usize {
        return Err("ERR METRICS count does not match number of metric types provided".into());
    }
    for _ in 0..count {
        let (name, is_tracked) = match &*args.keyword()? {
            b"CPU" => ("CPU", &mut options.tracks_time),
            b"NET" => ("NET", &mut options.tracks_bytes),
            _ => continue,
        };
        if *is_tracked {
            return Err(format!("ERR METRICS {name} defined more than once!").into());
        }
        *is_tracked = true;
    }
    if !options.tracks_time && !options.tracks_bytes {
        return Err("ERR METRICS no valid metrics passed. Supported: CPU|NET".into());
    }
    Ok(())
}

fn stop(cx: &mut Context, _: &mut Args) -> Outcome {
    match &mut cx.engine.observe.hot_keys {
        Some(hot_keys) if hot_keys.is_active() => {
            hot_keys.stop(cx.engine.clock.now());
            cx.reply.ok();
        }
        _ => cx.reply.null(),
    }
    Ok(())
}

fn reset(cx: &mut Context, _: &mut Args) -> Outcome {
    if is_tracking(cx) {
        return Err("ERR hotkey tracking session in progress, stop tracking first".into());
    }
    cx.engine.observe.hot_keys = None;
    cx.reply.ok();
    Ok(())
}

fn get(cx: &mut Context, _: &mut Args) -> Outcome {
    let reply = &mut *cx.reply;
    let Some(hot_keys) = &cx.engine.observe.hot_keys else {
        reply.null();
        return Ok(());
    };
    let options = &hot_keys.options;
    let times = hot_keys.times(cx.engine.clock.now());
    let mut totals = vec![
        (
            "all-commands-all-slots-us",
            hot_keys.command_time.as_micros() as i64,
        ),
        (
            "net-bytes-all-commands-all-slots",
            hot_keys.command_bytes as i64,
        ),
        ("collection-start-time-unix-ms", hot_keys.start_time),
        ("collection-duration-ms", times.elapsed.as_millis() as i64),
    ];
    if options.tracks_time {
        totals.push(("total-cpu-time-user-ms", times.user.as_millis() as i64));
        totals.push(("total-cpu-time-sys-ms", times.system.as_millis() as i64));
    }
    if options.tracks_bytes {
        totals.push(("total-net-bytes", hot_keys.sampled_bytes as i64));
    }
    let rankings = usize::from(options.tracks_time) + usize::from(options.tracks_bytes);

    // A proxy gives one map for each of its shards.
    reply.array(1);
    reply.map(3 + totals.len() + rankings);
    reply.field("tracking-active").flag(hot_keys.is_active());
    reply.field("sample-ratio").count(options.sample_ratio);
    reply.field("selected-slots").array(1);
    reply.array(2);
    reply.count(0);
    reply.count(LAST_SLOT);
    for (name, total) in totals {
        reply.field(name).integer(total);
    }
    if options.tracks_time {
        let keys = hot_keys.by_nanos.heaviest(options.count);
        write_ranking(reply.field("by-cpu-time-us"), &keys, 1000);
    }
    if options.tracks_bytes {
        let keys = hot_keys.by_bytes.heaviest(options.count);
        write_ranking(reply.field("by-net-bytes"), &keys, 1);
    }
    Ok(())
}

/// Weights are rounded up to whole units, since most commands take less than a microsecond.
fn write_ranking(reply: &mut ReplyBuffer, keys: &[(&[u8], u64)], unit: u64) {
    reply.array(2 * keys.len());
    for (key, weight) in keys {
        reply.bulk(key);
        reply.integer(weight.div_ceil(unit) as i64);
    }
}
