"""`eend-flex score`."""

import argparse
import json
import logging
from pathlib import Path

from eend_flex.errors import InputError
from eend_flex.formats.annotations import read_rttm, read_uem

log = logging.getLogger(__name__)

SUMMARY = "score RTTM against a reference: DER, JER and speaker counting"
_COLUMNS = ("DER %", "Scored s", "Miss s", "False alarm s", "Confusion s", "JER %", "Speakers", "Found")


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--ref", type=Path, required=True, metavar="RTTM", help="the reference: a file, or a folder of them")
    add("--hyp", type=Path, required=True, metavar="RTTM", help="the system's output: a file, or a folder of them")
    add("--uem", type=Path, metavar="UEM", help="the regions to score (default: each reference's span)")
    add("--collar", type=float, default=0.0, metavar="SEC", help="unscored on each side of a boundary (default: 0)")
    add("--json", action="store_true", help="print one JSON object instead of a table")


def run(options: argparse.Namespace) -> int:
    from eend_flex.scoring.corpus import score_set

    uem = read_uem(options.uem) if options.uem else None
    if uem == {}:
        raise InputError(f"{options.uem}: gives no region")
    scores = score_set(read_rttm(options.ref), read_rttm(options.hyp), uem, options.collar)
    total = scores.total
    for what, names in scores.unmatched.items():
        log.warning("warning: %d recording%s %s: %s", len(names), "s" * (len(names) > 1), what, " ".join(names))
    if not total.scored:
        log.warning("warning: %s: has no speech to score, so the DER means nothing", options.ref)
    if options.json:
        files = {name: score.as_dict() for name, score in scores.files.items()}
        rest = {"collar": options.collar, "conventions": scores.conventions, "unmatched": scores.unmatched}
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
    print(f"System speech outside the scored region, not counted: {total.outside:.2f} s.")
    print(f"Conventions: {'; '.join(scores.conventions)}.")
    return 0
