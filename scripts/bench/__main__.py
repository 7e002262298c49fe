"""Measures respd beside Redis and Valkey in one run. docs/performance.md gives the method."""

import argparse
import os
import resource
import sys

import durations
import memory
import report
import scale
import snapshots
import speed
import wear
from common import SERVERS, WITH_REDIS_8, Size

SECTIONS = {
    section.__name__: section
    for section in (
        *(speed.race, memory.footprint, speed.features, speed.variety, speed.newcomer),
        *(durations.storage, durations.stalls, memory.expiry, memory.idle, memory.eviction, scale.scale),
        *(wear.wear, snapshots.snapshots),
    )
}
MEAN_TARGETS = {"race": 2.0, "footprint": 1 / 0.85}
SHORT, FULL = Size(divisor=10, rounds=3, seconds=0.2), Size(divisor=1, rounds=5, seconds=0.4)


def main() -> None:
    parser = argparse.ArgumentParser(prog="make bench ARGS=...", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"all by default: {' '.join(SECTIONS)}")
    parser.add_argument("--full", action="store_true", help="ten times the data, and longer rounds")
    parser.add_argument("--write", action="store_true", help="put the results into docs/performance.md")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no such section: {' '.join(unknown)}")
    if not {0, 1} <= os.sched_getaffinity(0):
        parser.error("it needs cores 0 and 1: one for the server, one for the load")
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))

    names = options.sections or list(SECTIONS)
    for number, name in enumerate(names, 1):
        print(f"\n[{number}/{len(names)}] {name}", file=sys.stderr)
        servers = WITH_REDIS_8 if name in ("wear", "snapshots") else SERVERS
        rows, lines = [], [report.heading(SECTIONS[name].__doc__ or name, servers)]
        print(lines[0], flush=True)
        for row in SECTIONS[name](FULL if options.full else SHORT):
            rows.append(row)
            lines.append(report.line(row))
            print(lines[-1], flush=True)
        if name in MEAN_TARGETS:
            lines.append(report.mean_line(rows, MEAN_TARGETS[name]))
            print(lines[-1])
        if options.write:
            report.record(name, "\n".join(lines))
        if options.write and name == "race":
            report.draw(rows)


main()
