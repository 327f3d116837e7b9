"""`eend-flex bench`."""

import argparse
import json
from pathlib import Path

from eend_flex.cli.options import add_model
from eend_flex.errors import InputError
from eend_flex.extras import require

SUMMARY = "measure speed against a plain implementation of the paper"
ROWS = ("stream", "sweep", "train", "shipped", "scorer", "long", "names", "refine", "serve")
USUAL_ROWS, _MODEL_ROWS = ROWS[:-3], ROWS[-4:]


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--json", action="store_true", help="print one JSON object instead of text")
    add("--only", nargs="+", action="extend", choices=ROWS, metavar="ROW", help=f"some of: {' '.join(ROWS)}")
    add("--quick", action="store_true", help="tiny inputs, to see that it runs; the figures mean nothing")
    add("--device", metavar="NAME", help="instead of the rows, train and stream the paper's model there, as on cuda")
    add("--ref", type=Path, metavar="RTTM", help="for the scorer's row, with --hyp (default: generated files)")
    add("--hyp", type=Path, metavar="RTTM")
    add("--data", type=Path, metavar="DIR", help="audio plus RTTM, for the rows long and names")
    add_model(parser.add_argument_group("the rows long, names, refine and serve; the last three need --only"))


def run(options: argparse.Namespace) -> int:
    require("torch", "bench")
    from eend_flex.bench.rows import describe, measure

    if bool(options.ref) != bool(options.hyp):
        raise InputError("give both --ref and --hyp, or neither")
    if options.device and options.only:
        raise InputError("--device runs a row of its own; leave out --only")
    rows = ["device"] if options.device else options.only or USUAL_ROWS
    if "serve" in rows:
        require("serve", "the server")
    if options.model and not set(rows) & set(_MODEL_ROWS):
        raise InputError("--model is for the rows long, names, refine and serve; give one of them to --only")
    if "names" in rows and not options.data:
        raise InputError("the row names needs --data, a folder of annotated conversations whose speakers recur")
    inputs = {
        "scorer": (options.ref, options.hyp) if options.ref else None,
        "long": (options.data, options.model, options.encoder),
        "names": (options.data, options.model, options.encoder),
        "refine": (options.model, options.encoder),
        "serve": options.model,
        "device": options.device,
    }
    figures = measure(rows, options.quick, inputs)
    print(json.dumps(figures) if options.json else describe(figures))
    return 0
