"""The public API, and what it shares with the commands: from samples to turns, in files and live."""
