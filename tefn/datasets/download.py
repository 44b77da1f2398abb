"""Finding a benchmark file, and downloading it when it is absent."""

import gzip
import io
import os
import shutil
import sys
import zlib
from pathlib import Path

import pooch

from tefn.datasets.catalogue import Benchmark
from tefn.errors import TefnError


def fetch(benchmark: Benchmark, data_dir: str | None) -> Path:
    """The benchmark's file. One that is already in place is returned as it is, whatever it holds."""
    folder = data_dir or os.environ.get("TEFN_DATA_DIR") or pooch.os_cache("tefn")
    path = Path(folder).expanduser().absolute() / benchmark.path
    if path.exists():
        return path
    mirror = os.environ.get("TEFN_DATA_URL")
    sources = [mirror.rstrip("/") + "/{path}"] if mirror else benchmark.urls
    urls = [source.replace("{path}", benchmark.path) for source in sources]
    pooch.get_logger().setLevel("ERROR")
    for url in urls:
        print(f"Downloading {url}", file=sys.stderr)
        try:
            # pooch writes to a temporary file, and moves it into place only if the checksum holds.
            pooch.retrieve(url, f"sha256:{benchmark.sha256}", path.name, path.parent, downloader=_download)
        except (gzip.BadGzipFile, EOFError, zlib.error):
            reason = "the server's file cannot be unpacked"
        except OSError as error:  # requests' errors are OSErrors too
            reason = _reason(error)
        except ValueError:
            reason = "the server's file has the wrong checksum"
        else:
            return path
    unpack = ", unpack it" if urls[0].endswith(".gz") else ""
    raise TefnError(
        f"{path.name} is missing and could not be downloaded: {reason}. Get it from {urls[0]}{unpack} and "
        f"put it at {path}, or set data_dir (or TEFN_DATA_DIR) to a folder that holds {benchmark.path}."
    )


def _download(url: str, output: str, _pooch: object) -> None:
    """Write a server's file to `output`. A .gz file is unpacked first, so its content is what is checked."""
    download = pooch.HTTPDownloader(progressbar=True, timeout=15)
    if not url.endswith(".gz"):
        download(url, output, None)
        return
    packed = io.BytesIO()
    download(url, packed, None)
    packed.seek(0)
    with gzip.open(packed) as content, Path(output).open("wb") as file:
        shutil.copyfileobj(content, file)


def _reason(error: OSError) -> str:
    if not hasattr(error, "response"):
        return "its folder cannot be written"
    return "no connection" if error.response is None else f"HTTP status {error.response.status_code}"
