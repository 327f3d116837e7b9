"""Inference: the speaker-tracing buffer, its selection strategies, and the engine that runs them."""
