"""`eend-flex diarize`: its inputs, its workers, and where its results go."""
