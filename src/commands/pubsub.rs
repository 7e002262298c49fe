//! Publishing and subscribing.

use super::prelude::*;
use crate::engine::Targets;
use crate::engine::clients::Mode;
use crate::engine::command::Channels;
use crate::engine::command::keys::KeySpec;
use crate::engine::notify::Topic::{self, Channel, Pattern, Shard};
use crate::text::glob;

const LISTENING: Flags = Flags::of(&[PUBSUB, NO_SCRIPT, LOADING, STALE, SUBSCRIBER]);
const ANYTIME: Flags = Flags::of(&[PUBSUB, LOADING, STALE]);
const SHARDS: &[KeySpec] = &[key_range(1, -1, 1, &[NOT_KEY])];

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "pubsub", categories: Categories::empty(), commands: &[
    Command::new("subscribe", -2, |cx, args| subscribe(cx, args, Channel)).flags(&[LISTENING]).channels(Channels::All)
        .doc("2.0.0", "channel...", "Listens to channels."),
    Command::new("psubscribe", -2, |cx, args| subscribe(cx, args, Pattern)).flags(&[LISTENING])
        .channels(Channels::Patterns)
        .doc("2.0.0", "pattern...", "Listens to the channels that match patterns."),
    Command::new("ssubscribe", -2, |cx, args| subscribe(cx, args, Shard)).flags(&[LISTENING]).keys(SHARDS)
        .channels(Channels::All)
        .doc("7.0.0", "shardchannel...", "Listens to shard channels."),
    Command::new("unsubscribe", -1, |cx, args| unsubscribe(cx, args, Channel)).flags(&[LISTENING])
        .doc("2.0.0", "[channel...]", "Stops listening to some channels, or to all."),
    Command::new("punsubscribe", -1, |cx, args| unsubscribe(cx, args, Pattern)).flags(&[LISTENING])
        .doc("2.0.0", "[pattern...]", "Stops listening to some patterns, or to all."),
    Command::new("sunsubscribe", -1, |cx, args| unsubscribe(cx, args, Shard)).flags(&[LISTENING]).keys(SHARDS)
        .doc("7.0.0", "[shardchannel...]", "Stops listening to some shard channels, or to all."),
    Command::new("publish", 3, |cx, args| publish(cx, args, Channel)).flags(&[ANYTIME, FAST, MAY_REPLICATE])
        .channels(Channels::First)
        .doc("2.0.0", "channel message", "Sends a message to a channel's listeners."),
    Command::new("spublish", 3, |cx, args| publish(cx, args, Shard)).flags(&[ANYTIME, FAST, MAY_REPLICATE])
        .keys(&[key(1, &[NOT_KEY])]).channels(Channels::First)
        .doc("7.0.0", "shardchannel message", "Sends a message to a shard channel's listeners."),
    Command::container("pubsub", &[
        Command::new("channels", -2, |cx, args| channels(cx, args, Channel)).flags(&[ANYTIME])
            .doc("2.8.0", "[pattern]", "Lists the channels that have listeners."),
        Command::new("shardchannels", -2, |cx, args| channels(cx, args, Shard)).flags(&[ANYTIME])
            .doc("7.0.0", "[pattern]", "Lists the shard channels that have listeners."),
        Command::new("numsub", -2, |cx, args| numsub(cx, args, Channel)).flags(&[ANYTIME])
            .doc("2.8.0", "[channel...]", "Counts the listeners of channels."),
        Command::new("shardnumsub", -2, |cx, args| numsub(cx, args, Shard)).flags(&[ANYTIME])
            .doc("7.0.0", "[shardchannel...]", "Counts the listeners of shard channels."),
        Command::new("numpat", 2, numpat).flags(&[ANYTIME])
            .doc("2.8.0", "", "Counts the patterns that have listeners."),
    ]).doc("2.8.0", "", "Looks at subscriptions."),
]};

fn subscribe(cx: &mut Context, args: &mut Args, topic: Topic) -> Outcome {
    if topic == Shard && !cx.may_block() {
        return Err("ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client".into());
    }
    for name in args.rest().iter() {
        let pubsub = &mut cx.engine.notify.pubsub;
        pubsub.subscribe(
            cx.session.handle,
            &mut cx.session.subscriptions,
            topic,
            name,
        );
        confirm(cx, args, topic, Some(name));
    }
    Ok(())
}

fn unsubscribe(cx: &mut Context, args: &mut Args, topic: Topic) -> Outcome {
    let names: Vec<Vec<u8>> = if args.is_empty() {
        cx.session.subscribed(topic).cloned().collect()
    } else {
        args.rest().iter().map(Vec::from).collect()
    };
    for name in &names {
        let pubsub = &mut cx.engine.notify.pubsub;
        pubsub.unsubscribe(
            cx.session.handle,
            &mut cx.session.subscriptions,
            topic,
            name,
        );
        confirm(cx, args, topic, Some(name));
    }
    if names.is_empty() {
        confirm(cx, args, topic, None);
    }
    Ok(())
}

fn confirm(cx: &mut Context, args: &Args, topic: Topic, name: Option<&[u8]>) {
    let count_of = |topic| cx.session.subscribed(topic).len();
    let subscriptions = match topic {
        Shard => count_of(Shard),
        Channel | Pattern => count_of(Channel) + count_of(Pattern),
    };
    cx.session.mode |= Mode::PUSHING;
    cx.reply.push(3);
    cx.reply.bulk(args.command_name());
    cx.reply.bulk_or_null(name);
    cx.reply.count(subscriptions);
}

fn publish(cx: &mut Context, args: &mut Args, topic: Topic) -> Outcome {
    let channel = args.bytes()?;
    let message = args.bytes()?;
    let receivers = if topic == Shard {
        cx.engine.publish_to_shard(channel, message)
    } else {
        cx.engine.publish(channel, message)
    };
    // Replicas have subscribers of their own, but the AOF has no use for a message.
    cx.propagate(Targets::REPLICAS, args.request().iter());
    cx.reply.count(receivers);
    Ok(())
}

fn channels(cx: &mut Context, args: &mut Args, topic: Topic) -> Outcome {
    if args.len() > 1 {
        return Err(Error::subcommand_syntax(args.request()));
    }
    let mut names: Vec<_> = cx.engine.notify.pubsub.subscribers(topic).keys().collect();
    if let Some(pattern) = args.optional() {
        let matcher = glob::Matcher::default();
        names.retain(|name| matcher.matches(pattern, name));
        matcher.check()?;
    }
    cx.reply.bulks(names);
    Ok(())
}

fn numsub(cx: &mut Context, args: &mut Args, topic: Topic) -> Outcome {
    let subscribers = cx.engine.notify.pubsub.subscribers(topic);
    cx.reply.array(2 * args.len());
    for name in args.rest().iter() {
        let count = subscribers.get(name).map_or(0, |clients| clients.len());
        cx.reply.bulk(name);
        cx.reply.count(count);
    }
    Ok(())
}

fn numpat(cx: &mut Context, _: &mut Args) -> Outcome {
    let patterns = cx.engine.notify.pubsub.subscribers(Pattern);
    cx.reply.count(patterns.len());
    Ok(())
}
