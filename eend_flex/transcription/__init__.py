"""From audio to a transcript with speakers: diarization says where the speech is, and Whisper what it says."""

DEFAULT_MODEL = "openai/whisper-small"  # multilingual, and the largest that one CPU core runs faster than real time
