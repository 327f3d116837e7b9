"""Gather the music, sounds and acted voices that the shipped models heard, from copies of their sources.

Usage: python gather.py DEBIAN ESC50 OUT [CREMA_D BANGLASER]. The model card lists the Debian packages.
"""

import csv
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import soundfile
import soxr

RATE = 16000
EXCERPT_SECONDS = 25
ACTORS = {"crema": re.compile(r"(\d{4})_\w+"), "banglaser": re.compile(r"[\d-]+-(\d\d)")}
MUSIC = {
    "singularity": "games/singularity/music",
    "hyperrogue": "hyperrogue/music",
    "planetblupi": "planetblupi/music",
    "warzone": "games/warzone2100/music",
    "asc": "games/asc/music",
    "supertux": "games/supertux2/music",
    "tuxracer": "games/etr/music",
}


def write(path: Path, samples: np.ndarray, rate: int) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, soxr.resample(samples.mean(axis=1), rate, RATE).clip(-1, 1), RATE)


def gather_music(share: Path, out: Path) -> None:
    """An excerpt from every 75 s of each track, and at most four."""
    for package, folder in MUSIC.items():
        tracks = sorted(path for path in (share / folder).rglob("*") if path.suffix in (".ogg", ".opus", ".mp3"))
        for number, track in enumerate(tracks):
            with soundfile.SoundFile(track) as sound:
                size = EXCERPT_SECONDS * sound.samplerate
                for part, start in enumerate(range(size // 5, sound.frames - size, 3 * size)[:4]):
                    sound.seek(start)
                    write(out / f"{package}_{number}_{part}.flac", sound.read(size, always_2d=True), sound.samplerate)


def gather_sounds(esc: Path, out: Path) -> None:
    """The clips under CC0 or CC BY, with their credits."""
    lines = re.findall(r"^- \[(\S+)\.ogg\]: (.* \[(?:CC0|CC-BY)\])", (esc / "LICENSE").read_text(), re.MULTILINE)
    credits, kept = dict(lines), []
    out.mkdir(parents=True, exist_ok=True)
    with (esc / "meta" / "esc50.csv").open() as table:
        for row in csv.DictReader(table):
            clip, credit = esc / "audio" / row["filename"], credits.get(row["filename"].rsplit("-", 1)[0])
            if credit and clip.is_file():
                shutil.copy(clip, out / f"{row['category']}_{clip.name}")
                kept.append(f"{clip.name}: {credit}\n")
    (out.parent / "sounds_credits.txt").write_text("".join(kept))


def gather_actors(share: Path, out: Path) -> None:
    """The two main parts of Fish Fillets NG, in Czech and in Dutch."""
    for language in ("cs", "nl"):
        for part in "mv":
            for clip in sorted((share / "games/fillets-ng/sound").glob(f"*/{language}/*-{part}-*.ogg")):
                samples, rate = soundfile.read(clip, always_2d=True)
                if len(samples):
                    write(out / f"fillets_{language}_{part}" / f"{clip.parts[-3]}_{clip.stem}.flac", samples, rate)


def gather_corpus(source: Path, name: str, out: Path) -> None:
    """A folder for each actor, whose number is in the clips' names."""
    clips = [(found[1], clip) for clip in sorted(source.rglob("*.wav")) if (found := ACTORS[name].fullmatch(clip.stem))]
    if not clips:
        sys.exit(f"{source}: holds no WAV file that is named as those of {name} are")
    for actor, clip in clips:
        write(out / f"{name}_{actor}" / f"{clip.stem}.flac", *soundfile.read(clip, always_2d=True))


if __name__ == "__main__":
    if len(sys.argv) not in (4, 6):
        sys.exit(__doc__)
    debian, esc50, output, *corpora = map(Path, sys.argv[1:])
    for corpus, folder in zip(ACTORS, corpora, strict=False):
        gather_corpus(folder, corpus, output / "actors")
    gather_music(debian / "usr/share", output / "music")
    gather_sounds(esc50, output / "sounds")
    gather_actors(debian / "usr/share", output / "acted")
