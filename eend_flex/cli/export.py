"""`eend-flex export`."""

import argparse
import tempfile
from pathlib import Path

from eend_flex.errors import InputError, stopping_on_signals
from eend_flex.extras import require

SUMMARY = "write a model as ONNX, with an example to port to other languages"


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="small, large, telephone, or the path of a model")
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="a new or empty folder")
    add("--encoder", type=Path, metavar="FILE", help="CAM++'s weights, for large (default: those downloaded)")


def run(options: argparse.Namespace) -> int:
    require("export", "export")
    folder = options.output
    if str(folder) == "-" or (folder.exists() and not (folder.is_dir() and not any(folder.iterdir()))):
        raise InputError(f"{folder}: give a new or empty folder")
    from eend_flex.deploy.export import export
    from eend_flex.networks.checkpoint import find_model

    with stopping_on_signals():
        model = find_model(options.model, options.encoder)
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
            export(model, options.encoder, Path(scratch))
            for path in sorted(Path(scratch).iterdir(), key=lambda path: path.suffix == ".json"):
                path.rename(folder / path.name)
    print(f"{folder}: try it with: python {folder / 'example.py'} {folder} AUDIO.wav")
    return 0
