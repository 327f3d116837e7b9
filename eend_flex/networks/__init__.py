"""EEND networks, their checkpoints, and converters from other toolkits."""
