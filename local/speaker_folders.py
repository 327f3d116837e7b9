"""Single-speaker audio in folders of ``<speaker>/**/audio``, as LibriSpeech is laid out.

A folder with a ``wav.scp`` is read as a Kaldi data directory, and its ``segments`` are used if it has them.
"""

from pathlib import Path

from eend_flex.errors import InputError
from eend_flex.formats.audio import AudioSource, find_audio
from eend_flex.formats.datadir import DataDir, read_data
from eend_flex.formats.text import id_from_name
from eend_flex.recipe.source import Source
from eend_flex.settings import Settings


class Options(Settings):
    subfolder: str = ""  # where the speakers are, below each path


def _read_folder(source: Source, root: Path) -> DataDir:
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
