"""Whisper, through the library transformers: one window of speech in, words with their times out."""

import os
import sys
import threading
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eend_flex.errors import InputError
from eend_flex.extras import require
from eend_flex.formats.turns import Span
from eend_flex.transcription import DEFAULT_MODEL
from eend_flex.transcription.windows import RATE
from eend_flex.transcripts.cues import Word
from eend_flex.transcripts.tokens import words_of

_TOKENS_A_SECOND = 30  # twice what fast speech takes in the costliest scripts; more is a loop
_PROMPT_TOKENS = 4
_MARK_SECONDS = 0.02


class Heard(NamedTuple):
    words: list[Word] | None  # none if Whisper did not come to an end
    until: float  # seconds; it has said nothing of the audio after that
    language: str


class Recognizer:
    """``name`` is on the Hugging Face hub, or is a folder. Threads can share it, and take turns."""

    def __init__(self, name: str, device: Any = None) -> None:
        require("transcribe", "transcription")
        import torch
        import transformers

        from eend_flex.hardware.devices import choose_device

        transformers.logging.set_verbosity_error()
        if not sys.stderr.isatty():
            transformers.logging.disable_progress_bar()
        self.name, self._device, self._lock = name, choose_device(device), threading.Lock()
        if Path(name).is_file() or not (Path(name).is_dir() or name.count("/") == 1):
            raise InputError(f"{name}: is neither a model's folder nor a name on the hub, such as {DEFAULT_MODEL}")
        try:
            if transformers.AutoConfig.from_pretrained(name, trust_remote_code=False).model_type != "whisper":
                raise InputError(f"{name}: is not a Whisper model; give one such as {DEFAULT_MODEL}")
            self._processor: Any = transformers.WhisperProcessor.from_pretrained(name)
            model: Any = transformers.WhisperForConditionalGeneration.from_pretrained(name, dtype=torch.float32)
        except InputError:
            raise
        except Exception as error:  # the hub, the file formats and the library all have their own kinds
            cause = str(error).strip().split("\n")[0][:300]
            raise InputError(f"{name}: cannot be loaded as a Whisper model of transformers: {cause}") from None
        self._model, settings = model.to(self._device).eval(), model.generation_config
        if not getattr(settings, "alignment_heads", None):
            raise InputError(f"{name}: gives no word times, as its generation_config.json has no `alignment_heads`")
        self._languages = {token[2:-2]: number for token, number in getattr(settings, "lang_to_id", {}).items()}

    def language(self, wanted: object) -> str | None:
        """The code of a language that is given by its code or its English name. None leaves it to be detected."""
        from transformers.models.whisper.tokenization_whisper import TO_LANGUAGE_CODE

        if wanted is None:
            return None if self._languages else "en"
        name = str(wanted).strip().lower()
        code = TO_LANGUAGE_CODE.get(name, name.replace("_", "-").partition("-")[0])
        if code not in (self._languages or ["en"]):
            raise InputError(f"{self.name}: does not know the language '{name[:30]}'; give a code such as en or de")
        return code

    def __call__(self, samples: np.ndarray, language: str | None) -> Heard:
        import torch

        inputs = self._processor(samples, sampling_rate=RATE, return_tensors="pt", return_attention_mask=True)
        seconds, model = len(samples) / RATE, self._model
        most = min(round(_TOKENS_A_SECOND * (seconds + 1)), model.config.max_target_positions - _PROMPT_TOKENS)
        with self._lock, torch.inference_mode():
            model.set_attn_implementation("sdpa")  # word times switch it off, but need that only in the decoder
            encoded = model.get_encoder()(inputs.input_features.to(self._device))
            if language is None:
                number = int(model.detect_language(encoder_outputs=encoded))
                language = next(code for code, own in self._languages.items() if own == number)
            output = model.generate(
                encoder_outputs=encoded,
                attention_mask=inputs.attention_mask.to(self._device),
                return_token_timestamps=True,
                return_timestamps=True,
                force_unique_generate_call=True,
                max_new_tokens=most,
                **({"language": language, "task": "transcribe"} if self._languages else {}),
            )
        tokens, times = output["sequences"][0].tolist(), output["token_timestamps"][0].clamp(0, seconds).tolist()
        has_ended = tokens[-1] == self._processor.tokenizer.eos_token_id
        marks = [token - model.generation_config.no_timestamps_token_id - 1 for token in tokens]  # of time, from 0 up
        until = _MARK_SECONDS * marks[-2] if marks[-2] > 0 else seconds
        return Heard(words_of(self._texts(tokens, times)) if has_ended else None, until, language)

    def _texts(self, tokens: list[int], ends: list[float]) -> Iterator[tuple[str, Span]]:
        """Each token starts where the one before ends. One sign can take several tokens."""
        tokenizer, first = self._processor.tokenizer, 0
        for index, token in enumerate(tokens):
            if token >= tokenizer.eos_token_id:  # all of those are marks and not text, as the first is
                first = index + 1
            elif not (text := tokenizer.decode(tokens[first : index + 1])).endswith("\ufffd") or index - first > 3:
                yield text, (min(ends[first - 1], ends[index]), ends[index])
                first = index + 1


@lru_cache(maxsize=1)
def load_recognizer(name: str | None, device: Any = None) -> Recognizer:
    return Recognizer(os.path.expanduser(name or DEFAULT_MODEL), device)
