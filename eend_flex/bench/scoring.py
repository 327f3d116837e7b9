"""The row that times the scorer against NIST's md-eval: whole commands, start-up included."""

import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

from eend_flex.bench.inputs import random_rttms
from eend_flex.bench.timing import Figures, alternate, comparison
from eend_flex.formats.annotations import read_rttm


def scorer(folder: Path, quick: bool, files: tuple[Path, Path] | None) -> Figures:
    md_eval = ["sctk", "md-eval"] if shutil.which("sctk") else ["md-eval.pl"]
    if not shutil.which(md_eval[0]):
        return {"skipped": "needs md-eval.pl, or Debian's package sctk"}
    reference, system = (path.absolute() for path in files or random_rttms(folder, 1 if quick else 16))
    turns = sum(len(found) for path in (reference, system) for found in read_rttm(path).values())
    ours = [
        sys.executable,
        "-m",
        "eend_flex.cli.main",
        "score",
        "--collar",
        "0.25",
        "--ref",
        reference,
        "--hyp",
        system,
    ]
    run = partial(subprocess.run, check=True, capture_output=True)
    theirs = [*md_eval, "-c", "0.25", "-r", reference, "-s", system]
    return comparison(*alternate(partial(run, theirs), partial(run, ours), 1 if quick else 5)) | {"turns": turns}
