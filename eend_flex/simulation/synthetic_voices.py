"""Synthetic voices from eSpeak NG, for a recipe that needs no corpus."""

import ctypes
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np

from eend_flex.errors import InputError
from eend_flex.formats.audio.resample import resampled
from eend_flex.simulation.draw import Draw, kaldi_shuffle

Part = Literal["train", "dev", "test"]

_WORDS = (
    "about after again airport always answer apple autumn because before bicycle bridge brother busy call careful "
    "change chair cheap children coffee could daughter dinner doctor early enough evening family father finish "
    "friday garden good grew harbour have holiday house huge idea island journey just kitchen language later letter "
    "little machine maybe measure minute money morning mountain music never nothing number ocean office open orange "
    "paper people picture please question quiet rather really river school seven should shower sister station "
    "story sugar the they think thousand today together tomorrow train under usual very village voice walked water "
    "we weather which window with yellow yesterday you young zero"
)
_UNLIKE_SPEECH = re.compile(r"(?i)robo|whisper|demonic|croak|fast|announcer|ricishay| ")
_RATE, _PITCH, _RANGE = 1, 3, 4  # espeak_PARAMETER
_Callback = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(ctypes.c_short), ctypes.c_int, ctypes.c_void_p)


def variants(part: Part) -> list[str]:
    """eSpeak's voice variants, split so that no variant, and no numbered sibling of one, is in two parts."""
    import espeakng_loader  # in the `recipe` extra

    families: dict[str, list[str]] = {}
    for path in sorted((Path(espeakng_loader.get_data_path()) / "voices" / "!v").iterdir()):
        if not _UNLIKE_SPEECH.search(path.name):
            family = path.name if len(path.name) == 2 else path.name.lower().rstrip("0123456789")
            families.setdefault(family, []).append(path.name)
    order = kaldi_shuffle(families, 0)
    chosen = {"test": order[:10], "dev": order[10:20], "train": order[20:]}[part]
    return [name for family in chosen for name in families[family]]


def synthesize(part: Part, voices: int, clips: int, rate: int) -> Iterator[tuple[str, np.ndarray]]:
    """Yield ``(speaker, samples)``: random words in voices that each have a variant, a pitch and a pace."""
    import espeakng_loader

    heard: list[np.ndarray] = []

    @_Callback
    def collect(samples: "ctypes._Pointer[ctypes.c_short]", count: int, _events: int) -> int:
        if count > 0:
            heard.append(np.ctypeslib.as_array(samples, (count,)) / np.float32(32768))
        return 0

    # eSpeak cuts a long data path off, and keeps state between uses: only a fresh copy of it repeats itself.
    with tempfile.TemporaryDirectory() as short:
        try:
            library = ctypes.CDLL(shutil.copy(espeakng_loader.get_library_path(), short))
        except OSError:  # nothing may run from the temporary folder
            library = ctypes.CDLL(espeakng_loader.get_library_path())
        Path(short, "espeak-ng-data").symlink_to(espeakng_loader.get_data_path())
        synchronous, do_not_exit = 2, 0x8000
        own_rate = library.espeak_Initialize(synchronous, 0, short.encode(), do_not_exit)
        library.espeak_SetSynthCallback(collect)
        names, words = variants(part), _WORDS.split()
        for index in range(voices):
            draw, variant = Draw("voice", part, index), names[index % len(names)]
            if own_rate <= 0 or library.espeak_SetVoiceByName(f"en-us+{variant}".encode()):
                raise InputError(f"{espeakng_loader.get_data_path()}: eSpeak NG cannot load the voice {variant}")
            library.espeak_ng_SetRandSeed(ctypes.c_long(index))
            for parameter, low, high in ((_RATE, 140, 190), (_PITCH, 20, 85), (_RANGE, 30, 70)):
                library.espeak_SetParameter(parameter, int(draw.uniform(low, high)), 0)
            for _ in range(clips):
                text = (" ".join(draw.choice(words) for _ in range(3 + draw.below(9))) + draw.choice("..?")).encode()
                heard.clear()
                library.espeak_Synth(text, ctypes.c_size_t(len(text) + 1), 0, 1, 0, 1, None, None)
                yield f"{variant}_{index:03d}", 0.5 * resampled(np.concatenate(heard), own_rate, rate)
