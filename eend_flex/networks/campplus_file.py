"""Finding and fetching CAM++'s weights. They are other people's, so no checkpoint of this project holds them."""

import logging
import os
from pathlib import Path

import platformdirs

from eend_flex.errors import InputError, stopping_on_signals

log = logging.getLogger(__name__)

NAME = "campplus_cn_en_common.pt"
URL = f"https://www.modelscope.cn/models/iic/speech_campplus_sv_zh_en_16k-common_advanced/resolve/master/{NAME}"
SHA256 = "92f29b94e6948786a26778c9e302525d185bb08c8b9f5252ed98776902840199"
PATH_VARIABLE = "EEND_FLEX_CAMPPLUS"


def cache_path() -> Path:
    return platformdirs.user_cache_path("eend-flex", appauthor=False) / NAME


def located(path: Path | None = None) -> Path | None:
    """The file that is given, the one that the environment names, or the one in the cache if it is there."""
    if named := path or os.environ.get(PATH_VARIABLE):
        return Path(named)
    return cache_path() if os.path.isfile(cache_path()) else None


def find_weights(path: Path | None = None) -> Path:
    if found := located(path):
        return found
    raise InputError(
        "this model needs the CAM++ speaker encoder. Run `eend-flex download`, "
        f"or give the path of {NAME} with --encoder or {PATH_VARIABLE}"
    )


def download() -> Path:
    """Into the cache, unless a sound copy is there. The file appears whole or not at all."""
    import pooch

    path = cache_path()
    pooch.get_logger().setLevel(logging.WARNING)
    if not os.path.isfile(path):
        log.info("fetching the speaker encoder CAM++ (3D-Speaker, Apache 2.0, 28 MB) from %s", URL)
    try:
        with stopping_on_signals():
            pooch.retrieve(URL, f"sha256:{SHA256}", NAME, path.parent, progressbar=True)
    except (OSError, ValueError) as error:
        cause = "what came has another checksum" if type(error) is ValueError else error
        raise InputError(
            f"CAM++ could not be downloaded: {cause}\nTo bring it by hand, fetch {URL}\n"
            f"and save it as {path}, or give its path with --encoder or {PATH_VARIABLE}"
        ) from None
    return path
