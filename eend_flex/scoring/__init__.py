"""Diarization metrics, by the conventions of NIST md-eval and dscore."""
