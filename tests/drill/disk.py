"""Disks that can be filled."""

import os
import shutil
import subprocess
from contextlib import contextmanager, suppress


@contextmanager
def small_disk(folder, megabytes):
    """Put a folder, with its content, on a tmpfs of its own. Yield whether that was allowed."""
    owner, aside = folder.stat(), folder.with_name(f"{folder.name}.aside")
    options = f"size={megabytes}m,mode=700,uid={owner.st_uid},gid={owner.st_gid}"
    folder.rename(aside)
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", options, "co2watch-drill", folder]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        aside.replace(folder)
        yield False
        return
    try:
        subprocess.run(["cp", "-a", f"{aside}/.", folder], check=True)
        yield True
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


class Ballast:
    """Takes all the room on a small disk, and whatever comes free later."""

    def __init__(self, folder):
        assert folder.is_mount(), "only a disk of the drill's own may be filled"
        self._path = folder / "ballast"

    def fill(self):
        with self._path.open("ab") as stream, suppress(OSError):
            if free := shutil.disk_usage(self._path).free:
                os.posix_fallocate(stream.fileno(), stream.tell(), free)

    def remove(self):
        self._path.unlink(missing_ok=True)
