"""FLEX-STB on one channel. `engine` has the step, and `buffer` and `selection` the paper's equations."""
