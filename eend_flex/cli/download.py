"""`eend-flex download`."""

import argparse

SUMMARY = "fetch the speaker encoder that the model large needs; large is then the default"


def add_options(parser: argparse.ArgumentParser) -> None:
    """It has none."""


def run(options: argparse.Namespace) -> None:
    from eend_flex.networks.campplus.weights import download

    print(download())
