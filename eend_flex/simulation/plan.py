"""A simulated set as a seeded plan: mixture i is a function of the plan and i, made whenever it is needed."""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soxr

from eend_flex.errors import InputError
from eend_flex.formats.audio.reader import write_wav
from eend_flex.formats.audio.sources import AudioSource
from eend_flex.formats.bank import Bank
from eend_flex.formats.datadir import DataDir
from eend_flex.formats.files import write_json
from eend_flex.formats.turns import Turn
from eend_flex.formats.versions import header, read_versioned_json
from eend_flex.settings import plain, validated
from eend_flex.simulation import acoustics, background
from eend_flex.simulation.acoustics import SEATS, transmitted
from eend_flex.simulation.backchannels import vocalization
from eend_flex.simulation.casting import Cast, VoiceTable
from eend_flex.simulation.config import Background, SetConfig
from eend_flex.simulation.draw import Draw
from eend_flex.simulation.layout import Layout, draw_layout
from eend_flex.simulation.prosody import restyled
from eend_flex.simulation.timelines import Timelines
from eend_flex.simulation.tracks import Track

PLAN_FILE = "plan.json"
LENGTHS_FILE = "lengths.npy"
_BANKS = ("speech", "noises", "rooms", "pauses", "music", "sounds")


@dataclass
class Plan:
    name: str
    config: SetConfig
    speakers: list[str]
    speech: Bank
    noises: Bank | None
    rooms: Bank | None
    pauses: Bank | None = None  # what lies between the speech segments, by speaker
    music: Bank | None = None
    sounds: Bank | None = None  # short ones, such as coughs
    voices: VoiceTable | None = None
    timelines: Timelines | None = None

    def __post_init__(self) -> None:
        config = self.config
        self._cast = Cast(self.voices, self.speakers, config.casting) if self.voices and config.casting else None
        usable = len(self._cast.speakers if self._cast else self.speakers)
        if usable < max(config.speakers):
            raise InputError(
                f"set '{self.name}' needs {max(config.speakers)} speakers in a mixture, "
                f"but only {usable} of {self.speech.folder} are in its part of the split"
                + " and have enough speech"
                * bool(self._cast)
            )
        if config.references and not self.timelines:
            raise InputError(f"set '{self.name}': this script follows no references; use the script `recast`")
        if config.background and config.background.music_probability and not self.music:
            raise InputError(f"set '{self.name}': the music list is empty; add music or set music_probability: 0")
        if config.noise_probability and not self.noises:
            raise InputError(f"set '{self.name}': the noise list is empty; add noise or set noise_probability: 0")
        if config.reverb_probability and not self.rooms:
            raise InputError(f"set '{self.name}': the room list is empty; add rooms or set reverb_probability: 0")

    def __len__(self) -> int:
        return self.config.count

    def save(self, path: Path) -> None:
        banks = {key: os.path.relpath(bank.folder, path.parent) for key in _BANKS if (bank := getattr(self, key))}
        content: dict[str, object] = {
            "name": self.name,
            "config": plain(self.config),
            "banks": banks,
            "speakers": self.speakers,
        }
        if self.voices:
            content["voices"] = os.path.relpath(self.voices.folder, path.parent)
        if self.timelines:  # whole, so that the plan needs none of the user's files
            content["timelines"] = self.timelines.recordings
        write_json(path, header("plan") | content)

    @classmethod
    def load(cls, path: Path) -> "Plan":
        content = read_versioned_json(path, "plan")
        banks = {key: Bank(path.parent / folder) for key, folder in content["banks"].items()}
        config = validated(SetConfig, content["config"], path)
        voices = VoiceTable(path.parent / content["voices"]) if "voices" in content else None
        turns = {name: [Turn(*turn) for turn in own] for name, own in content.get("timelines", {}).items()}
        timelines = Timelines(turns, config.conversation.duration) if turns else None
        others = {key: banks.get(key) for key in _BANKS[1:]}
        return cls(
            content["name"], config, content["speakers"], banks["speech"], voices=voices, timelines=timelines, **others
        )

    def recording(self, index: int) -> str:
        return f"{self.name}_{index + 1:07d}"

    def layout(self, index: int) -> Layout:
        draw = Draw(self.config.seed, self.name, index // self.config.takes)
        return draw_layout(self.config, self.speech, self._cast or self.speakers, draw, self.timelines)

    def embeddings(self, index: int) -> np.ndarray | None:
        """What a speaker encoder hears in each speaker of a mixture, in sorted order; none without a voice table."""
        if not self.voices:
            return None
        tracks = sorted(self.layout(index).tracks, key=lambda track: track.speaker)
        found = [self.voices.voice(track.speaker, track.speed) for track in tracks]
        return np.array(found, np.float32).reshape(len(tracks), self.voices.embeddings.shape[2])

    def lengths(self, indices: range) -> np.ndarray:
        """In samples."""
        if self.config.style != "mixture":
            return np.full(len(indices), round(self.config.conversation.duration * self.speech.rate))
        return np.array([self.layout(index).length for index in indices])

    def mix(self, index: int) -> tuple[np.ndarray, list[Turn]]:
        """Mixture ``index``: its samples, at the speech bank's rate, and its reference."""
        config, augmentation, layout = self.config, self.config.augmentation, self.layout(index)
        draw = Draw(config.seed, self.name, index, "acoustics")
        mixture = np.zeros(layout.length, np.float32)
        for track, response in zip(layout.tracks, self._responses(len(layout.tracks), draw), strict=True):
            samples = self._dry(track, layout.length, draw)
            if response is not None and augmentation.closeness_db:
                response = acoustics.closer(response, draw.uniform(0, augmentation.closeness_db))
            if augmentation.speaker_equalizer_db:
                colour = acoustics.equalizer(draw.uniform(0, augmentation.speaker_equalizer_db), layout.rate, draw)
                response = colour if response is None else acoustics.convolve(response, colour)
            mixture += samples if response is None else acoustics.filtered(samples, response)

        if config.background:
            mixture += self._background(config.background, layout, draw)
        if self.noises and draw.chance(config.noise_probability):
            make = acoustics.varied_noise if augmentation.varied_noise else acoustics.plain_noise
            noise = make(self.noises, layout.length, draw)
            ratio = math.sqrt((1 if config.background else acoustics.power(mixture)) / acoustics.power(noise))
            mixture += noise * np.float32(ratio * acoustics.amplitude(-draw.choice(config.snr_db)))
        telephone = draw.chance(augmentation.telephone_probability)
        if telephone or augmentation.channel_equalizer_db:
            channel = acoustics.equalizer(augmentation.channel_equalizer_db, layout.rate, draw, telephone)
            mixture = acoustics.filtered(mixture, channel)
        if augmentation.distortion_probability and draw.chance(augmentation.distortion_probability):
            mixture = acoustics.distorted(mixture, layout.rate, draw).astype(np.float32)
        if augmentation.narrowband_probability or augmentation.codec_probability:
            narrow = draw.chance(augmentation.narrowband_probability) or telephone
            mixture = transmitted(mixture, layout.rate, narrow, draw.chance(augmentation.codec_probability), draw)
        if augmentation.level_db:
            mixture *= acoustics.amplitude(draw.uniform(*augmentation.level_db))
        return mixture.clip(-1, 1), layout.turns()

    def _background(self, config: Background, layout: Layout, draw: Draw) -> np.ndarray:
        banks = [self.noises, self.pauses, self.pauses] + [self.sounds] * 3 * bool(self.sounds)
        sounds = background.scattered_events(config, layout.length, layout.rate, banks, draw)
        bystander = config.bystander_probability and draw.chance(config.bystander_probability)
        if bystander and (others := self._absent(layout)):
            sounds += background.bystander(self.speech, others, layout.length, draw)
        (response,) = self._responses(1, draw)
        if response is not None:
            sounds = acoustics.filtered(sounds, response)
        if draw.chance(config.murmur_probability) and (others := self._absent(layout)):
            sounds += background.murmur(self.speech, others, layout.length, draw)
        if self.music and config.music_probability and draw.chance(config.music_probability):
            sounds += background.music(self.music, layout.turns(), layout.length, draw)
        return sounds

    def _absent(self, layout: Layout) -> list[str]:
        present = {track.speaker for track in layout.tracks}
        return [name for name in self.speakers if name not in present]

    def _responses(self, count: int, draw: Draw) -> list[np.ndarray | None]:
        if not self.rooms:
            return [None] * count
        rooms, probability = self.rooms, self.config.reverb_probability
        if not draw.chance(self.config.augmentation.shared_room_probability):
            return [rooms.read(draw.below(len(rooms))) if draw.chance(probability) else None for _ in range(count)]
        if not draw.chance(probability):
            return [None] * count
        first = draw.below(len(rooms)) // SEATS * SEATS
        return [rooms.read((first + seat % SEATS) % len(rooms)) for seat in range(count)]

    def _dry(self, track: Track, length: int, draw: Draw) -> np.ndarray:
        augmentation, delivery, speech = self.config.augmentation, self.config.delivery, self.speech
        gain = acoustics.amplitude(draw.normal(augmentation.speaker_gain_db))
        powers = {piece.clip: speech.power(piece.clip) for piece in track.pieces}
        if augmentation.level_db:
            kept = 1 - augmentation.levelling
            gain /= math.sqrt(sum(powers[piece.clip] ** kept for piece in track.pieces) / len(track.pieces) + 1e-12)
        samples = np.zeros(length, np.float32)
        for clip, offset, start, count, speed, pitch, gain_db, kind in track.pieces:
            size = math.ceil(count * speed)
            piece = (
                vocalization(kind, speech.read(clip), size, speech.rate, draw)
                if kind
                else speech.read(clip, offset, size)
            )
            if augmentation.level_db and augmentation.levelling:
                piece = piece * np.float32((powers[clip] + 1e-12) ** (-augmentation.levelling / 2))
            if delivery:
                colour, swell = delivery.colour_db * track.liveliness, delivery.swell_db * track.liveliness
                bright = delivery.effort_db * 12 * math.log2(pitch / track.pitch)
                piece = restyled(piece, speech.rate, pitch, colour, swell, draw, bright)
            if speed != 1:
                piece = soxr.resample(piece, speech.rate * speed, speech.rate, "QQ")[:count]
            samples[start : start + len(piece)] = piece * (
                gain * acoustics.amplitude(gain_db + draw.normal(augmentation.segment_gain_db))
            )
        if self.pauses and self.config.background and draw.chance(self.config.background.pause_probability):
            loudness = gain * acoustics.amplitude(draw.uniform(0, 8))
            samples += background.own_pauses(self.pauses, track.speaker, samples, draw) * np.float32(loudness)
        return samples


def _audio_path(plan: Plan, index: int, folder: Path) -> Path:
    return folder / "audio" / f"{plan.recording(index)}.wav"


def render_audio(plan: Plan, indices: Iterable[int], folder: Path) -> None:
    for index in indices:
        write_wav(_audio_path(plan, index, folder), plan.mix(index)[0], plan.speech.rate)


def rendered_data(plan: Plan, folder: Path) -> DataDir:
    """The tables that describe the audio in ``folder``."""
    layouts = {plan.recording(index): plan.layout(index) for index in range(len(plan))}
    durations = {name: layout.length / layout.rate for name, layout in layouts.items()}
    return DataDir(
        {plan.recording(index): AudioSource(_audio_path(plan, index, folder)) for index in range(len(plan))},
        turns={name: layout.turns() for name, layout in layouts.items()},
        uem={name: [(0, seconds)] for name, seconds in durations.items()},
        durations=durations,
    )
