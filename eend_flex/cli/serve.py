"""`eend-flex serve`."""

import argparse
import logging
import math
import os
import socket
import sys

from eend_flex.cli.options import add_asr, add_model_options, add_revise, load_chosen_model, sets_latency
from eend_flex.errors import InputError
from eend_flex.extras import is_installed, require
from eend_flex.serve.limits import Limits
from eend_flex.transcription import DEFAULT_MODEL

log = logging.getLogger(__name__)

SUMMARY = "diarize live audio over a WebSocket and files over HTTP, with a page to see and hear the result"
_LIMITS = {
    "max_streams": ("N", "live streams at a time, if the model is fast enough here"),
    "max_uploads": ("N", "uploads at a time"),
    "max_upload_mb": ("MB", "size of an upload"),
    "max_duration": ("SEC", "length of a stream or a file"),
    "idle_timeout": ("SEC", "wait for a client that neither sends nor reads"),
}
_SHORT_TOKEN = 16


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--host", default="127.0.0.1", help="listen here; all but loopback need a token (default: %(default)s)")
    add("--port", type=int, default=8000, help="0 takes a free one (default: %(default)s)")
    # The plain action, because the warning about a repeated option prints its values.
    add("--token", action="store", help="clients must present it (default: EEND_FLEX_TOKEN, which is not in `ps`)")
    add("--allow-host", action="append", default=[], metavar="NAME", help="a name that clients reach this server by")
    add("--allow-origin", action="append", default=[], metavar="URL", help="a site whose pages may use this server")
    group = parser.add_argument_group("limits")
    for name, default in Limits()._asdict().items():
        flag, (metavar, text) = f"--{name.replace('_', '-')}", _LIMITS[name]
        group.add_argument(flag, type=type(default), metavar=metavar, help=f"{text} ({default:g})")
    add_asr(parser)
    add_revise(parser)
    add_model_options(parser)


def run(options: argparse.Namespace) -> int:
    require("serve", "the server")
    if options.asr != DEFAULT_MODEL:
        require("transcribe", "--asr")
    from eend_flex.serve.access import Access
    from eend_flex.serve.scheduler import streams_per_core
    from eend_flex.serve.server import Server, bind
    from eend_flex.serve.service import Service

    limits = Limits(**{name: value for name in _LIMITS if (value := getattr(options, name)) is not None})
    for name, value in limits._asdict().items():
        if not 0 < value < math.inf:
            raise InputError(f"--{name.replace('_', '-')} must be a number above 0, not {value:g}")
    token = os.environ.get("EEND_FLEX_TOKEN") or None if options.token is None else options.token
    own_names = [socket.gethostname()] if options.host in ("0.0.0.0", "::") else [options.host]
    access = Access.of([*own_names, *options.allow_host], options.allow_origin, token)
    if token and len(token) < _SHORT_TOKEN:
        log.warning("warning: a token of under %d characters can be guessed", _SHORT_TOKEN)
    if options.allow_host and not token:
        log.warning("warning: there is no token, so whoever can reach a proxy to this server can use it")
    with bind(options.host, options.port, bool(token)) as listener:
        backend, decoding, name = load_chosen_model(options)
        if options.max_streams is None:
            limits = limits._replace(max_streams=min(limits.max_streams, streams_per_core(backend, decoding)))
        asr = options.asr if is_installed("transcribe") else None
        service = Service(backend, decoding, name, limits, sets_latency(options), options.revise, asr)
        # A token from the environment is kept out of logs. One from the command line is in `ps` anyway.
        Server(service, access, sys.stdout.isatty() or bool(options.token)).run([listener])
    return 0
