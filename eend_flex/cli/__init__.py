"""The `eend-flex` command. Each module imports what it needs when it runs, so that `--help` is instant."""
