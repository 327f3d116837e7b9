"""How commands read their arguments, and the options that choose a model and how it runs."""

import argparse
import glob
import logging
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.text import STANDARD_INPUT
from eend_flex.transcription import DEFAULT_MODEL

if TYPE_CHECKING:
    from eend_flex.inference.details import Details
    from eend_flex.streaming.backend import Backend
    from eend_flex.streaming.decoding import Decoding, Mode

log = logging.getLogger(__name__)

_DECODING: dict[str, tuple[Any, str, str]] = {
    "chunk": (float, "SEC", "chunk length, which is the latency unless there is a lookahead"),
    "lookahead": (float, "SEC", "decide each chunk this much later, with the audio that follows it (default: 0)"),
    "buffer": (float, "SEC", "length of the speaker-tracing buffer"),
    "strategy": (
        str,
        "NAME",
        "uniform, fifo, kld, weighted-kld, quota, abs-diff, weighted-abs-diff, or your FILE.py:function",
    ),
    "seed": (int, "N", "seed of the shuffle and of frame selection"),
    "threshold": (float, "P", "a speaker is active above this posterior"),
    "overlap_threshold": (float, "P", "a second speaker in a frame must also be above this"),
    "median": (int, "N", "median filter in frames, odd; it adds no latency"),
    "exclusive": (bool, "", "at most one speaker at a time"),
    "existence_threshold": (float, "P", "an attractor is a speaker from this probability; raise it to find fewer"),
    "known_threshold": (float, "P", "the same, until as many are found as the recording has already had"),
    "num_speakers": (int, "N", "the number of speakers, if it is known"),
    "min_speakers": (int, "N", "look for at least this many speakers"),
    "max_speakers": (int, "N", "at most this many speakers"),
    "precision": (str, "NAME", "auto, float32, bfloat16 or int8"),
}


class _StoreLast(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, options: Any, value: Any, flag: str | None = None) -> None:
        given = vars(options).setdefault("_given", set())
        if self.dest in given and (earlier := getattr(options, self.dest)) != value:
            print(f"warning: {flag} takes one value, so {value} is used and {earlier} is not", file=sys.stderr)
        given.add(self.dest)
        setattr(options, self.dest, value)


def warn_of_repeats(parser: argparse.ArgumentParser) -> None:
    """For the options added from here on. The last value still wins, as scripts override their defaults that way."""
    parser.register("action", None, _StoreLast)


def input_path(text: str) -> Path:
    return STANDARD_INPUT if text == "-" else Path(text)


def expanded(paths: Iterable[Path]) -> list[Path]:
    """With the patterns that no shell has expanded replaced by their files."""
    found = []
    for path in paths:
        matches = [] if path is STANDARD_INPUT or path.exists() else sorted(glob.glob(str(path), recursive=True))
        found += list(map(Path, matches)) or [path]
    return found


def add_model(parser: Any) -> None:
    add = parser.add_argument
    models = "small, large, telephone, or the path of a model (default: large if its encoder is here, or else small)"
    add("--model", type=Path, metavar="NAME", help=models)
    add("--encoder", type=Path, metavar="FILE", help="CAM++'s weights, for large (default: those downloaded)")


def add_model_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("model options", "One that is left out takes the value stored in the model.")
    add_model(group)
    devices = "cpu, cuda, cuda:1, mps... (default: the CPU for the shipped models, or else a GPU if there is one)"
    group.add_argument("--device", metavar="NAME", help=devices)
    for name, (kind, metavar, text) in _DECODING.items():
        how: Any = {"action": "store_const", "const": True} if kind is bool else {"type": kind, "metavar": metavar}
        group.add_argument(f"--{name.replace('_', '-')}", help=text, **how)


def add_mix(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--mix", action="store_true", help="mix channels and tracks, even if they hold different talk")


def add_asr(parser: argparse.ArgumentParser) -> None:
    text = "Whisper, by its name on the Hugging Face hub or as a folder (default: %(default)s)"
    parser.add_argument("--asr", default=DEFAULT_MODEL, metavar="NAME", help=text)


def add_revise(parser: argparse.ArgumentParser) -> None:
    text = "live labels may be corrected this far back; 0 for never (default: %(default)g)"
    parser.add_argument("--revise", type=float, default=limits.REVISE_SECONDS, metavar="SEC", help=text)


def add_file_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--refine", action="store_true", help="two passes, for the best result (the default)")
    add("--online", action="store_true", help="what a live stream would give; --chunk and --lookahead imply it")
    add("--offline", action="store_true", help="one pass over the whole recording, with no buffer")
    add("--channel", type=int, metavar="N", help="use only this channel, counted from 1")
    add("--track", type=int, metavar="N", help="use only this audio track, counted from 1")
    add_mix(parser)
    add("--fill-gaps", type=float, default=0, metavar="SEC", help="join a speaker's turns over pauses up to this long")
    add("--min-turn", type=float, default=0, metavar="SEC", help="then drop the turns that are shorter than this")


def chosen_details(options: argparse.Namespace, backend: "Backend") -> "Details":
    from eend_flex.inference.details import Details
    from eend_flex.settings import validated

    details = validated(
        Details, {key: value for key, value in vars(options).items() if key in Details.model_fields}, "option"
    )
    details.check(backend)
    return details


def sets_latency(options: argparse.Namespace) -> bool:
    return options.chunk is not None or options.lookahead is not None


def file_mode(options: argparse.Namespace) -> "Mode":
    from eend_flex.streaming.decoding import chosen_mode

    if options.offline and (options.chunk or options.buffer or options.strategy):
        raise InputError("--offline uses no chunk, buffer or strategy; leave those options out")
    if options.lookahead and (options.offline or options.refine):
        raise InputError("--offline and --refine hear the whole recording anyway; leave out --lookahead")
    if options.refine and (options.offline or options.chunk):
        raise InputError("--refine has its own chunks and two passes; leave out --offline and --chunk")
    return chosen_mode(options.refine or None, options.online or None, options.offline, sets_latency(options))


class Model(NamedTuple):
    backend: "Backend"
    decoding: "Decoding"
    name: str


def chosen(options: argparse.Namespace, shipped: str | None = None) -> tuple[Path, Path | None]:
    """The model and its encoder. If the options name none, that is ``shipped``, or else the best on this machine."""
    from eend_flex.networks.checkpoint import default_model, shipped_model

    if options.model:
        return options.model, options.encoder
    name = shipped or default_model(options.encoder)
    if not shipped and name == "small":
        log.info("using the model small; run `eend-flex download` once (28 MB) to get the better one, large")
    return shipped_model(name, options.encoder)


def load_chosen_model(options: argparse.Namespace, shipped: str | None = None) -> Model:
    from eend_flex.backends.loading import open_model
    from eend_flex.hardware.host import keep_freed_memory
    from eend_flex.networks.checkpoint import model_name

    keep_freed_memory()
    model, encoder = chosen(options, shipped)
    choices = {name: getattr(options, name) for name in _DECODING}
    return Model(*open_model(model, encoder, choices, options.device), model_name(model))


def crowd_notice(speakers: int, model: Model) -> str | None:
    """What to tell a user whose recording has this many labels, unless they set the limit themselves."""
    trained = model.backend.config.trained_speakers
    if not trained or speakers < trained or model.decoding.speaker_limit <= trained:
        return None
    return f"reached {trained} speakers, the most that this model was trained for; any more may share a label"
