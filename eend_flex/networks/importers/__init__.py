"""Converters from the checkpoints of other EEND toolkits. None of them runs code from the file."""
