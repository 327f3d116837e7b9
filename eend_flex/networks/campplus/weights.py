"""Finding, fetching and reading CAM++'s weights. They are other people's, so no checkpoint of ours holds them."""

import hashlib
import io
import logging
import os
import pickle
import zipfile
from collections import OrderedDict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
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


class _TorchReader(pickle.Unpickler):
    """Reads a `torch.save` archive of dense tensors as NumPy's arrays."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        super().__init__(io.BytesIO(archive.read("archive/data.pkl")))
        self._archive = archive

    def find_class(self, module: str, name: str) -> Any:
        def tensor(storage: np.ndarray, offset: int, shape: tuple[int, ...], *_: object) -> np.ndarray:
            return storage[offset:].reshape(shape)

        known = {"OrderedDict": OrderedDict, "FloatStorage": "<f4", "LongStorage": "<i8", "_rebuild_tensor_v2": tensor}
        return known[name]

    def persistent_load(self, storage: tuple) -> np.ndarray:
        _, dtype, key, *_ = storage
        return np.frombuffer(self._archive.read(f"archive/data/{key}"), dtype)


class BatchNorm(NamedTuple):
    """From inputs of this ``mean`` and standard ``deviation`` to outputs of mean ``bias`` and deviation ``gain``."""

    mean: np.ndarray
    deviation: np.ndarray
    gain: np.ndarray
    bias: np.ndarray

    @property
    def scale(self) -> np.ndarray:
        return self.gain / self.deviation

    @property
    def shift(self) -> np.ndarray:
        return self.bias - self.scale * self.mean


class Weights:
    """Other weights of the same shape would give embeddings that mean nothing to our models, so they are refused."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise InputError(f"{path}: no such file; CAM++'s {NAME} was expected")
        if hashlib.sha256(content := path.read_bytes()).hexdigest() != SHA256:
            raise InputError(
                f"{path}: damaged, or not {NAME} of speech_campplus_sv_zh_en_16k-common_advanced; "
                "`eend-flex download` fetches a sound one"
            )
        self._arrays: dict[str, np.ndarray] = _TorchReader(zipfile.ZipFile(io.BytesIO(content))).load()

    def __getitem__(self, name: str) -> np.ndarray:
        """Without the values that decayed to nearly nothing: their products are subnormal, and slow on many CPUs."""
        return self._arrays[name] * (np.abs(self._arrays[name]) > 1e-15)

    def norm(self, name: str) -> BatchNorm:
        mean, variance = self[f"{name}.running_mean"], self[f"{name}.running_var"]
        is_affine = f"{name}.weight" in self._arrays
        gain, bias = (self[f"{name}.weight"], self[f"{name}.bias"]) if is_affine else (0 * mean + 1, 0 * mean)
        return BatchNorm(mean, np.sqrt(variance + 1e-5), gain, bias)

    def fold(self, convolution: str, norm: str) -> tuple[np.ndarray, np.ndarray]:
        """The weight and bias of a convolution with the batch normalisation that follows it folded in."""
        after = self.norm(norm)
        return (self[f"{convolution}.weight"].T * after.scale).T, after.shift
