"""The network of `small` and `large`, not the paper's: speaker embeddings, AHC and a learnt cluster selector."""
