"""Single-speaker audio in folders of ``<speaker>/**/audio``, as LibriSpeech is laid out.

A folder with a ``wav.scp`` is read as a Kaldi data directory, and its ``segments`` are used if it has them.
Of Lhotse manifests, the supervisions are the segments.
"""

from pathlib import Path

from eend_flex.errors import InputError
from eend_flex.formats.audio.reader import find_audio
from eend_flex.formats.audio.sources import AudioSource
from eend_flex.formats.datadir import DataDir, manifests_at, read_data
from eend_flex.formats.kaldi import Segment
from eend_flex.formats.lhotse import Side, read_sides
from eend_flex.formats.text import id_from_name
from eend_flex.formats.turns import Turn
from eend_flex.recipe.source import Source
from eend_flex.settings import Settings

_TOUCH = 0.01  # seconds


class Options(Settings):
    subfolder: str = ""  # where the speakers are, below each path


def _overlapped(turns: list[Turn]) -> set[Turn]:
    """Of turns in order, those during which somebody else speaks."""
    found, going = set(), list[Turn]()
    for turn in turns:
        going = [other for other in going if other.end > turn.start + _TOUCH]
        found |= {one for other in going if other.speaker != turn.speaker for one in (turn, other)}
        going.append(turn)
    return found


def _from_sides(source: Source, sides: dict[str, Side]) -> DataDir:
    """Where every supervision is a whole file, as in LibriSpeech, stage 1 is left to find the speech in it."""
    data = DataDir({})
    whole = all(
        len(turns) == 1 and turns[0].end - turns[0].start > seconds - _TOUCH for _, seconds, turns in sides.values()
    )
    for name, (audio, seconds, turns) in sides.items():
        overlapped = _overlapped(turns)
        for index, turn in enumerate(turns):
            if turn in overlapped:
                source.skip("overlaps another speaker", f"{name} at {turn.start:.2f} s")
            elif turn.end - turn.start > _TOUCH:
                utterance = name if whole else f"{turn.speaker}-{name}-{index:05d}"
                data.audio[name], data.durations[name], data.speakers[utterance] = audio, seconds, turn.speaker
                data.segments |= {} if whole else {utterance: Segment(name, turn.start, turn.end)}
    return data


def _read_folder(source: Source, root: Path) -> DataDir:
    if found := manifests_at(root):
        return _from_sides(source, read_sides(found))
    if (root / "wav.scp").exists():
        return read_data(root)
    data, folders = DataDir({}), dict[str, str]()
    for name, path in source.path_ids(find_audio(root)).items():
        folder, *rest = path.relative_to(root).parts
        if not rest:
            source.skip("not in a speaker's folder", path)
            continue
        data.audio[name], data.speakers[name] = AudioSource(path), id_from_name(folder)
        if folders.setdefault(data.speakers[name], folder) != folder:
            raise InputError(
                f"{root}: '{folder}' and '{folders[data.speakers[name]]}' would be one speaker; rename one"
            )
    if not data.audio:
        raise InputError(f"{root}: holds no audio laid out as <speaker>/**/audio")
    return data


def prepare(source: Source, options: Options) -> DataDir:
    """With several folders, ids start with the folder's number, so that equal names stay different speakers."""
    result = DataDir({})
    for number, root in enumerate(source.roots, 1):
        data, tag = _read_folder(source, root / options.subfolder), f"{number}-" * (len(source.roots) > 1)
        result.audio |= {tag + name: audio for name, audio in data.audio.items()}
        result.durations |= {tag + name: seconds for name, seconds in data.durations.items()}
        result.speakers |= {tag + name: tag + speaker for name, speaker in data.speakers.items()}
        result.segments |= {tag + k: part._replace(recording=tag + part.recording) for k, part in data.segments.items()}
    return result


def check(source: Source, options: Options) -> None:
    prepare(source, options)
