"""The networks. `eend` and `eda` are the paper's; `clustering` and `campplus` are those of `small` and `large`."""
