"""What runs a network for the buffer: ONNX Runtime for the shipped models, and torch for all others."""
