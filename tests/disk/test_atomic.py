import os
import shutil

import pytest

from pymc_msgarch.disk.atomic import replacing_together, settle

OLD = {"kept": "old", "also kept": "old", "dropped": "old", "mine": "mine"}
NEW = {"kept": "new", "also kept": "new", "added": "new", "mine": "mine"}


def visible(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("links", [True, False])
def test_a_kill_at_any_step_leaves_the_old_files_or_the_new(tmp_path, monkeypatch, links):
    """A copy of the folder before each system call stands for a kill there."""
    folder, copies, copying = tmp_path / "out", [], []
    folder.mkdir()
    for name, text in OLD.items():
        (folder / name).write_text(text)

    def copy_first(name):
        call = getattr(os, name)

        def spy(*args, **kwargs):
            if not copying:
                copying.append(True)
                copies.append(shutil.copytree(folder, tmp_path / str(len(copies)), symlinks=True))
                copying.clear()
                if name == "symlink" and not links:
                    raise PermissionError
            return call(*args, **kwargs)

        return spy

    with monkeypatch.context() as patch:
        for name in ("link", "symlink", "replace", "rename", "unlink", "rmdir"):
            patch.setattr(os, name, copy_first(name))
        with replacing_together(folder / ".work", ["dropped"]) as staging:
            for name in NEW.keys() - {"mine"}:
                (staging / name).write_text("new")

    assert (visible(copies[0]), visible(folder)) == (OLD, NEW)
    for copy in [*copies, folder]:
        found = visible(copy)
        assert found in (OLD, NEW) if links else not {"old", "new"} <= set(found.values())
        settle(copy / ".work")
        assert visible(copy) in ([found] if links else [OLD, NEW])
        assert all(path.is_file() and not path.is_symlink() for path in copy.iterdir())
