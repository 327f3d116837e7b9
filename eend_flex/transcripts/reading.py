"""Telling a transcript's format, from its text or else from its name."""

import re
from pathlib import Path

from eend_flex.errors import InputError
from eend_flex.formats.text import read_text
from eend_flex.transcripts.ctm import has_ctm_line, parse_ctm
from eend_flex.transcripts.cues import Transcript
from eend_flex.transcripts.subtitles import has_timing, parse_subtitles
from eend_flex.transcripts.whisper import parse_json


def read_transcript(path: Path, recording: str | None = None) -> Transcript:
    text, source, suffix = read_text(path), str(path), path.suffix.lower()
    start = text.lstrip()
    if not start and suffix not in (".srt", ".ctm"):  # only these have nothing to write for silence
        raise InputError(f"{path}: is empty")
    if start.startswith("WEBVTT"):
        return parse_subtitles(text, source, is_vtt=True)
    if re.match(r"\{|\[\s*([\[\]{]|$)", start):
        return parse_json(text, source)
    if has_timing(start) or suffix in (".srt", ".vtt"):
        return parse_subtitles(text, source, is_vtt=suffix == ".vtt")
    if suffix in (".json", ".jsonl"):
        return parse_json(text, source)
    if suffix == ".ctm" or (suffix not in (".rttm", ".stm", ".tsv") and has_ctm_line(text)):
        return parse_ctm(text, path, recording)
    raise InputError(f"{path}: is not a transcript with times; give Whisper's JSON, SRT, WebVTT or CTM")
