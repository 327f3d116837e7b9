"""The turns and regions that `score` and `compare` are given."""

import argparse
import logging
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from eend_flex.cli.options import expanded, input_path
from eend_flex.errors import InputError
from eend_flex.formats.annotations import annotation_files, read_uems
from eend_flex.formats.text import STANDARD_INPUT
from eend_flex.formats.turn_inputs import own_regions, read_turns
from eend_flex.formats.turns import Span, Turn

if TYPE_CHECKING:
    from eend_flex.scoring.corpus import Scores

log = logging.getLogger(__name__)


def add_options(parser: argparse.ArgumentParser, nargs: str | int) -> None:
    add = parser.add_argument
    several = partial(add, nargs=nargs, action="extend", type=input_path)
    several("--ref", required=True, metavar="RTTM", help="the reference: files, folders, Kaldi or Lhotse data, or -")
    several(
        "--uem", metavar="UEM", help="the regions to score (default: the data's own, or else each reference's span)"
    )
    add("--collar", type=float, default=0.0, metavar="SEC", help="unscored on each side of a boundary (default: 0)")
    add("--skip-overlap", action="store_true", help="do not score where reference turns overlap, as md-eval -1")


class Reference(NamedTuple):
    source: Path
    turns: dict[str, list[Turn]]
    uem: dict[str, list[Span]] | None
    collar: float
    skip_overlap: bool

    @classmethod
    def of(cls, options: argparse.Namespace, systems: list[Path]) -> "Reference":
        references, uems = expanded(options.ref), expanded(options.uem or [])
        if sum(path is STANDARD_INPUT for path in (*references, *systems, *uems)) > 1:
            raise InputError("standard input can be read only once; give - once")
        uem = read_uems([file for path in uems for file in annotation_files(path, "uem")])
        if uems and not uem:
            raise InputError(f"{uems[0]}: gives no region")
        turns = read_turns(references)
        return cls(references[0], turns, uem or own_regions(references) or None, options.collar, options.skip_overlap)

    def score(self, system: dict[str, list[Turn]], name: str = "") -> "Scores":
        """With a warning, led by ``name``, of the recordings that match nothing."""
        from eend_flex.scoring.corpus import score_set

        scores = score_set(self.turns, system, self.uem, self.collar, self.skip_overlap)
        if not scores.total.scored:
            where = " in the regions that are scored" * any(self.turns.values())
            raise InputError(f"{self.source}: has no speech{where}, so there is no DER")
        for line in scores.warnings():
            log.warning("warning: %s%s", name and f"{name}: ", line)
        return scores
