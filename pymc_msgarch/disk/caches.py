"""A place for the caches of Numba, PyTensor, ArviZ and Matplotlib when the home folder has none."""

import os
import tempfile
from pathlib import Path


def _private_folder() -> Path:
    """Caches hold code, so a folder that another user could write to is never reused."""
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir()) / f"pymc_msgarch-{os.getuid()}"
        try:
            folder.mkdir(mode=0o700, exist_ok=True)
            status = folder.lstat()
            if status.st_uid == os.getuid() and not status.st_mode & 0o077:
                return folder
        except OSError:
            pass
    return Path(tempfile.mkdtemp(prefix="pymc_msgarch-"))


def redirect_caches() -> None:
    """Point the libraries at a temporary folder, unless the user has named one or needs none."""
    home = os.path.expanduser("~")
    if os.path.isdir(home) and os.access(home, os.W_OK):
        return
    try:
        folder = _private_folder()
    except OSError:  # no temporary folder either; reading files needs none
        return
    os.environ.setdefault("XDG_CACHE_HOME", str(folder))
    os.environ.setdefault("MPLCONFIGDIR", str(folder / "matplotlib"))
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "base_compiledir" not in flags:
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={folder / 'pytensor'},{flags}".rstrip(",")
