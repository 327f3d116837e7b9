"""VoxConverse (Chung et al., 2020). The paths are a part's audio, and a copy of github.com/joonson/voxconverse."""

from typing import Literal

from eend_flex.errors import InputError
from eend_flex.formats.annotations import read_rttm
from eend_flex.formats.audio import AudioSource
from eend_flex.formats.datadir import DataDir
from eend_flex.formats.text import listed
from eend_flex.formats.turns import cropped
from eend_flex.recipe.source import Source
from eend_flex.settings import Settings

_RECORDINGS = {"dev": 216, "test": 232}


class Options(Settings):
    part: Literal["dev", "test"]
    allow_missing: bool = False  # scores on an incomplete part cannot be compared with published ones


def prepare(source: Source, options: Options) -> DataDir:
    """All of each recording is annotated."""
    part, audio = options.part, {path.stem: path for path in source.audio()}
    references = {path.stem: path for path in source.files if path.suffix == ".rttm" and path.parent.name == part}
    names, lacking = sorted(references.keys() & audio.keys()), sorted(references.keys() - audio.keys())
    if not names or (len(names) != _RECORDINGS[part] and not options.allow_missing):
        raise InputError(
            f"{source}: has audio and a reference of {len(names)} recordings, and {part} has {_RECORDINGS[part]} "
            f"(no audio: {listed(lacking, 3) or 'none'}); the option allow_missing goes on without the others"
        )
    for name in lacking:
        source.skip("no audio", name)
    data, turns, regions = DataDir({name: AudioSource(audio[name]) for name in names}), {}, {}
    for name in names:
        if not (reference := read_rttm(references[name]).get(name)):
            raise InputError(f"{references[name]}: says nothing of the recording {name}")
        regions[name] = [(0.0, data.duration(name))]
        turns[name] = cropped(reference, regions[name])
        if turns[name] != reference:
            source.skip("reference past the end of the audio, cut off", name)
    data.turns, data.uem = turns, regions
    return data


check = prepare
