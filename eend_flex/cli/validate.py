"""`eend-flex validate`."""

import argparse
from pathlib import Path

from eend_flex.errors import stopping_on_signals

SUMMARY = "list every problem of a Kaldi data directory, a Lhotse manifest, or a folder of audio plus RTTM"


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=Path, metavar="DIR", help="all its audio is read")


def run(options: argparse.Namespace) -> int:
    from eend_flex.formats.datadir_checks import find_problems

    with stopping_on_signals():
        data, problems = find_problems(options.data)
    print(*problems, sep="\n", end="\n" * bool(problems))
    reference = "no reference" if data.turns is None else f"{sum(map(len, data.turns.values()))} reference turns"
    hours = sum(data.durations.values()) / 3600
    print(f"{options.data}: {len(data.audio)} recordings, {hours:.2f} h, {reference}; problems: {len(problems)}")
    return int(bool(problems))
