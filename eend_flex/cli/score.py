"""`eend-flex score`."""

import argparse
import json

from eend_flex.cli import references
from eend_flex.cli.options import expanded, input_path
from eend_flex.formats.turn_inputs import read_turns

SUMMARY = "score RTTM against a reference: DER, JER and speaker counting"
_COLUMNS = ("DER %", "Scored s", "Miss s", "False alarm s", "Confusion s", "JER %", "Speakers", "Found")


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    references.add_options(parser, "+")
    text = "the system's output, given as the reference is"
    add("--hyp", required=True, nargs="+", action="extend", type=input_path, metavar="RTTM", help=text)
    add("--json", action="store_true", help="print one JSON object instead of a table")


def _percent(value: float | None) -> str:
    return "undefined" if value is None else f"{value:.1f} %"


def run(options: argparse.Namespace) -> int:
    systems = expanded(options.hyp)
    scores = references.Reference.of(options, systems).score(read_turns(systems))
    total = scores.total
    if options.json:
        files = {name: score.as_dict() for name, score in scores.files.items()}
        rest = {
            "collar": options.collar,
            "skip_overlap": options.skip_overlap,
            "conventions": scores.conventions,
            "unmatched": scores.unmatched,
        }
        print(json.dumps(total.as_dict() | rest | {"files": files}, ensure_ascii=False))
        return 0
    rows: list[tuple[str, ...]] = [("Recording", *_COLUMNS)]
    for name, score in (*scores.files.items(), ("(pooled)", total)):
        figures = (f"{value:.2f}" for value in (score.der, *score[:4], score.jer))
        rows.append((name, *figures, str(score.reference_speakers), str(score.system_speakers)))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        print(name.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")
    print(f"\nSpeaker count right in {total.counted_right} of {total.recordings} ({total.count_accuracy:.1f} %).")
    print(f"Overlapped speech: precision {_percent(total.overlap_precision)}, recall {_percent(total.overlap_recall)}.")
    print(f"System speech outside the scored region, not counted: {total.outside:.2f} s.")
    print(f"Conventions: {'; '.join(scores.conventions)}.")
    return 0
