"""The options that give speakers their names, and keep their labels from one recording to the next."""

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from eend_flex.cli.options import Model
from eend_flex.cli.outputs import Protected, check_not_audio
from eend_flex.errors import InputError
from eend_flex.formats.files import is_stream

if TYPE_CHECKING:
    from eend_flex.streaming.conversation import Conversation

log = logging.getLogger(__name__)


def add_speakers(parser: argparse.ArgumentParser) -> None:
    text = "a folder of NAME.wav or NAME/*, with a few seconds of each person: their turns carry their names"
    parser.add_argument("--speakers", type=Path, metavar="DIR", help=text)


def add_state(parser: argparse.ArgumentParser) -> None:
    text = "go on with the conversation saved in this file, if it exists, and save it there: labels carry over"
    parser.add_argument("--state", type=Path, metavar="FILE", help=text)


def sample_files(speakers: Path | None) -> list[Path]:
    from eend_flex.formats.audio.reader import find_audio

    return find_audio(speakers) if speakers else []


def check_state(state: Path | None, protected: Protected) -> None:
    """Refuse, before any audio is read, a file that the state cannot be saved in."""
    if state:
        protected.check(state, adding=True)
        check_not_audio(state)
        if str(state) == "-" or is_stream(state):
            raise InputError(f"{state}: --state is read and then written, so it needs a file of its own")


def model_of_state(options: argparse.Namespace) -> str | None:
    """The shipped model that saved ``--state``, if the options name no model."""
    from eend_flex.backends import loading

    if options.model or not (options.state and options.state.exists()):
        return None
    return loading.model_of_state(options.state, options.encoder)


def load(model: Model, speakers: Path | None, state: Path | None = None) -> "Conversation":
    from eend_flex.formats.text import listed
    from eend_flex.inference.diarizer import conversation_from
    from eend_flex.streaming.enrolment import enrol

    backend, decoding, _ = model
    enrolment = enrol(backend, decoding, speakers) if speakers else None
    conversation = conversation_from(backend, enrolment, state if state and state.exists() else None)
    if state and state.exists():
        log.info("%s: going on with %s", state, listed(filter(None, conversation.labels)) or "nobody heard yet")
    elif state:
        log.info("%s: does not exist yet, so this is a new conversation", state)
    return conversation
