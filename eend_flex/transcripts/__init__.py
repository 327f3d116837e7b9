"""Who said what: reading transcripts, giving their words speakers, and writing them out."""
