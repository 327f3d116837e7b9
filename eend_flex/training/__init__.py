"""Training: chunks, losses, optimisers, and a loop that can be killed and resumed."""
