"""What tests need besides Python packages. CI must have it all; elsewhere a test skips."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
INSTALLED_BY_CI = ROOT / ".cache" / "programs" / "bin"


def lack(reason):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def shared_folder(name, variable):
    """Return a folder of files that are kept beside the project, or where a variable says."""
    folder = Path(os.environ.get(variable, ROOT.parent / "shared" / name))
    if not folder.is_dir():
        lack(f"needs the folder {folder}; set {variable}")
    return folder


def find(name):
    """Return a program's path, or None. Debian keeps some servers off the PATH."""
    postgresql = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    folders = [INSTALLED_BY_CI, *os.get_exec_path(), *postgresql, "/usr/sbin"]
    return shutil.which(name, path=os.pathsep.join(map(str, folders)))


def program(*names):
    """Return the path of a program that goes by one of these names."""
    return next(filter(None, map(find, names)), None) or lack(
        f"needs the program {names[0]}; see CONTRIBUTING.md"
    )
