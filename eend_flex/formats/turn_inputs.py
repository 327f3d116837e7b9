"""Turns, and the regions that they cover, from files, folders, Kaldi data directories and Lhotse manifests."""

from pathlib import Path

from eend_flex.errors import InputError
from eend_flex.formats import kaldi, manifests
from eend_flex.formats.annotations import annotation_files, read_rttms, read_uems
from eend_flex.formats.files import find_files
from eend_flex.formats.turns import Span, Turn


def _files(paths: list[Path], kind: str) -> list[Path]:
    return [file for path in paths for file in annotation_files(path, kind)]


def _has(path: Path, kind: str) -> bool:
    """Whether it is a folder with such annotation."""
    return (path / kind).is_file() or (
        path.is_dir() and any(file.suffix.lower() == f".{kind}" for file in find_files(path))
    )


def _add(turns: dict[str, list[Turn]], more: dict[str, list[Turn]], origin: Path) -> None:
    for name, found in more.items():
        if turns.setdefault(name, found) != found:
            raise InputError(f"{origin} and another input give different turns for '{name}'; keep one")


def read_turns(paths: list[Path]) -> dict[str, list[Turn]]:
    """With no RTTM, a Kaldi data directory gives the turns of its segments, and Lhotse's of its supervisions."""
    tables = [
        path
        for path in paths
        if (path / "segments").is_file() and not (path / "rttm").is_file() and not any(path.glob("*.rttm"))
    ]
    sets = {path: found_sets for path in paths if not _has(path, "rttm") and (found_sets := manifests.find_sets(path))}
    turns = read_rttms(_files([path for path in paths if path not in tables and path not in sets], "rttm"))
    for path, found_sets in sets.items():
        from eend_flex.formats.lhotse import read_reference

        _add(turns, read_reference(manifests.only_set(path, found_sets)), path)
    for folder in tables:
        segments, speakers = kaldi.read_segments(folder), kaldi.read_speakers(folder)
        if (
            not speakers
            or segments.keys() - speakers.keys()
            or any(s.end == kaldi.TO_THE_END for s in segments.values())
        ):
            raise InputError(f"{folder}: has no rttm, and not every segment has an end and a speaker in utt2spk")
        _add(turns, kaldi.segment_turns(folder, segments, speakers), folder)
    return turns


def own_regions(paths: list[Path]) -> dict[str, list[Span]]:
    """What the data says is annotated: a folder's UEM, or all of each Lhotse cut."""
    regions = read_uems(_files([path for path in paths if _has(path, "uem")], "uem"))
    for path in paths:
        if (
            not _has(path, "rttm")
            and (sets := manifests.find_sets(path))
            and (found := manifests.only_set(path, sets)).cuts
        ):
            from eend_flex.formats.lhotse import read_pieces

            regions |= {name: [(0, piece.duration)] for name, piece in read_pieces(found).items()}
    return regions
