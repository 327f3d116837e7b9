"""A model as ONNX graphs: tracing them from torch, and `export`, which hands them to other programs."""
