"""Fetching corpora. An interrupted download goes on where it stopped."""

import gzip
import http.client
import logging
import shutil
import tarfile
import urllib.error
import urllib.request
import zipfile
import zlib
from pathlib import Path

from eend_flex.errors import InputError
from eend_flex.progress import progress
from eend_flex.recipe.machinery.experiment import Experiment
from eend_flex.recipe.stage0_prepare import load_script

log = logging.getLogger(__name__)

_BLOCK = 2**20
_FRUITLESS_TRIES = 3


def fetch_corpora(experiment: Experiment) -> bool:
    """What is missing of the corpora in use: the archives, and then the single files. Returns whether any was."""
    config, fetched = experiment.config, False
    download, used = config.download, {key for name in config.used_corpora() for key in config.corpora[name].paths}
    for key, archive in download.archives.items():
        if key in used and not (folder := Path(config.paths[key] or "")).exists():
            fetch(archive if "://" in archive else f"{download.mirror}/{archive}", folder)
            fetched = True
    for name in config.used_corpora():
        for key in download.folders.keys() & set(config.corpora[name].paths):
            (folder := Path(config.paths[key] or "")).mkdir(parents=True, exist_ok=True)
            script, source, options = load_script(experiment, name)
            for file in (file for file in script.files(source, options) if not (folder / file).exists()):
                if not (folder / file).resolve().is_relative_to(folder.resolve()):
                    raise InputError(f"{name}: lists the file {file}, which lies outside {folder}")
                _download(f"{download.folders[key]}/{file}", folder / file).rename(folder / file)
                fetched = True
    return fetched


def fetch(url: str, folder: Path) -> None:
    """Unpack the archive at ``url`` as ``folder``, unless that exists."""
    if not folder.exists():
        _unpack(url, _download(url, folder), folder)


def _download(url: str, target: Path) -> Path:
    """To a file beside ``target``."""
    target.parent.mkdir(parents=True, exist_ok=True)
    archive = target.with_name(f"{target.name}.download")
    archive.touch()
    log.info("downloading %s", url)
    failures = 0
    while True:
        size = archive.stat().st_size
        try:
            _continue(url, archive)
            return archive
        except (OSError, http.client.HTTPException) as error:
            failures += archive.stat().st_size <= size
            if failures >= _FRUITLESS_TRIES:
                raise InputError(f"{url}: {error}; run again to resume") from None


def _continue(url: str, archive: Path) -> None:
    request = urllib.request.Request(url, headers={"Range": f"bytes={archive.stat().st_size}-"})
    try:
        response = urllib.request.urlopen(request, timeout=60)
    except urllib.error.HTTPError as error:
        if error.code == http.HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:  # all of it is here
            return
        raise
    with response, archive.open("ab" if response.status == http.HTTPStatus.PARTIAL_CONTENT else "wb") as file:
        start, length = file.tell(), int(response.headers.get("Content-Length", 0))
        blocks = iter(lambda: response.read(_BLOCK), b"")
        for block in progress(blocks, f"{archive.stem} (MiB)", -(-(start + length) // _BLOCK), start // _BLOCK):
            file.write(block)
        if file.tell() < start + length:
            raise ConnectionError("the connection closed early")


def _unpack(url: str, archive: Path, folder: Path) -> None:
    scratch = folder.with_name(f"{folder.name}.unpacking")
    shutil.rmtree(scratch, ignore_errors=True)
    try:
        if url.endswith(".zip"):
            with zipfile.ZipFile(archive) as zipped:
                zipped.extractall(scratch)
        else:
            with gzip.open(archive) as stream, tarfile.open(fileobj=stream, mode="r|") as tar:
                _extract_files(tar, scratch)
                stream.read()  # the checksum comes last
    except (tarfile.TarError, zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError) as error:
        archive.unlink()
        raise InputError(f"{url}: not a sound archive ({error}); run again to fetch it anew") from None
    scratch.rename(folder)
    archive.unlink()


def _extract_files(tar: tarfile.TarFile, folder: Path) -> None:
    """Plain files only, and none outside ``folder``. Python has a filter for this only from 3.11.4."""
    folder.mkdir()
    for member in tar:
        target = folder / member.name
        if not target.resolve().is_relative_to(folder.resolve()):
            raise tarfile.TarError(f"{member.name} lies outside it")
        if member.isfile() and (content := tar.extractfile(member)):
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("wb") as file:
                shutil.copyfileobj(content, file)
