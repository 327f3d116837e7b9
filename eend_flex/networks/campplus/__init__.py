"""CAM++ (Wang et al., 2023), the pretrained speaker encoder of `large`. It runs on ONNX Runtime, and needs no torch."""
