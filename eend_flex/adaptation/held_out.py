"""The part of a user's recordings that is kept for measuring."""

import dataclasses
import logging

import numpy as np

from eend_flex.errors import InputError
from eend_flex.formats.audio import open_audio
from eend_flex.formats.datadir import DataDir
from eend_flex.formats.ids import listed
from eend_flex.formats.repeats import shared_recordings
from eend_flex.formats.turns import Turn, cropped
from eend_flex.networks.base import Network
from eend_flex.progress import progress
from eend_flex.scoring.corpus import check_collar, score_set
from eend_flex.scoring.metrics import Score
from eend_flex.streaming.decisions import to_turns
from eend_flex.streaming.opening import prepare
from eend_flex.streaming.sound import Sound, from_sound

log = logging.getLogger(__name__)


def split(data: DataDir, share: float, seed: int) -> tuple[DataDir, DataDir]:
    """Training and held-out data: different recordings, or the start and the end of the only one."""
    training, held_out = _parts(data, share, seed)
    for part, what in ((held_out, "held-out"), (training, "training")):
        turns, uem = part.turns or {}, part.uem or {}
        if not any(cropped(turns[name], spans) for name, spans in uem.items()):
            where = listed(
                f"{name} ({spans[0][0]:.0f} to {spans[-1][1]:.0f} s)" for name, spans in uem.items() if spans
            )
            raise InputError(
                f"the reference has no speech in the {what} part, {where}; if only part of a recording is annotated, "
                "add a UEM file of that part, or else change --held-out or --seed"
            )
    if len(data.audio) > 1 and (pairs := [f"{a}={b}" for a, b in shared_recordings(held_out, training)]):
        log.warning("the same audio is held out and trained on, so the gain is overstated: %s", listed(pairs))
    return training, held_out


def _parts(data: DataDir, share: float, seed: int) -> tuple[DataDir, DataDir]:
    if not 0 < share < 1 or seed < 0:
        raise InputError("the held-out share must lie between 0 and 1, and the seed must not be negative")
    names = list(data.audio)
    uem = data.uem or {name: [(0.0, data.duration(name))] for name in names}
    data = dataclasses.replace(data, uem=uem)
    if len(names) > 1:
        np.random.default_rng(seed).shuffle(names)
        count = min(max(1, round(share * len(names))), len(names) - 1)
        return data.subset(names[count:]), data.subset(names[:count])
    spans = uem[names[0]]
    middle = spans[-1][1] - share * (spans[-1][1] - spans[0][0])
    first, second = (
        dataclasses.replace(data, uem={names[0]: [(a, b) for _, a, b in cropped([Turn("", *half)], spans)]})
        for half in ((0, middle), (middle, spans[-1][1]))
    )
    return first, second


def held_out_score(network: Network, data: DataDir, collar: float) -> Score:
    """Online, on the mix that it trains on, with the model's own decoding settings."""
    check_collar(collar)
    runner, decoding = prepare(network, {})
    output = {}
    for name, source in progress(data.audio.items(), "measuring"):
        with open_audio(source) as audio:
            decoded = from_sound(runner, decoding, "online", Sound.of(audio, source), mix=True)
        output[name] = to_turns(decoded.posteriors, decoding)
    return score_set(data.turns or {}, output, data.uem, collar).total
