"""Reading and writing files: audio, annotations, Kaldi directories, posteriors, YAML."""
