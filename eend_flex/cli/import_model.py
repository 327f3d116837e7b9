"""`eend-flex import`."""

import argparse
from pathlib import Path

from eend_flex.cli import written
from eend_flex.cli.outputs import Protected, model_files, model_output
from eend_flex.extras import require

SUMMARY = "convert a Hitachi (.npz), BUT (.tar) or ESPnet model"


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", type=Path, metavar="MODEL", help="the file, or an ESPnet experiment's folder")
    add("-o", "--output", metavar="FILE", help="default: its name with .safetensors, in this folder")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="a setting it does not store: network.heads=8")


def run(options: argparse.Namespace) -> int:
    require("torch", "import")
    from eend_flex.formats.yaml_files import Layers
    from eend_flex.networks.loading import import_model, save_checkpoint
    from eend_flex.streaming.decoding import Decoding

    name = options.output or f"{options.source.resolve().stem}.safetensors"
    read = [path for path in model_files(options.source) if path.suffix != ".safetensors"]
    output = model_output(name, Protected("import", options.force, [options.source, *read]))
    overrides = Layers()
    overrides.add_assignments(options.set)
    network = import_model(options.source, overrides.values)
    decoding = Decoding.stored_in(network.config, network.source)
    save_checkpoint(output, network)
    written.note(output, "import")
    print(f"{output}: {sum(parameter.numel() for parameter in network.parameters()):,} parameters")
    for group in ("features", "network"):
        values = getattr(network.config, group).model_dump(exclude_none=True)
        print(f"{group}:", *(f"{key}={value}" for key, value in values.items()))
    if network.config.network.espnet:
        print(f"buffer: {decoding.buffer:g} s, unless --buffer is given")
    else:
        print("The file stores neither its features nor its head count: check them, and correct them with --set.")
    return 0
