"""Recordings whose channels hold different talk. Each such side is diarized on its own."""
