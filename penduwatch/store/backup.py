"""Copies a state out and back, so that nobody needs to know about SQLite's side files."""

import contextlib
import os
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from penduwatch.errors import InputError
from penduwatch.store.database import FILE_NAME, SIDE_SUFFIXES, TOKEN_FILE, Store
from penduwatch.store.journal import lock_directory


def back_up(state: Path, destination: Path) -> Path:
    """Copies a state directory, even while a daemon writes, and returns the file written.

    `destination` is a file if its name ends in .db, else a new state directory, which also gets
    the lab's token. Raises InputError if the file exists already.
    """
    target = destination if destination.suffix == ".db" else destination / FILE_NAME
    with Store(state) as store:
        if target.exists():
            raise InputError(f"{target} exists already, and is left as it is. Choose a new name.")
        target.parent.mkdir(parents=True, exist_ok=True)
        with _checked_copy(store, target.parent) as copy:
            copy.replace(target)
    if target != destination and (state / TOKEN_FILE).exists():
        _copy_token(state, destination)
    return target


def restore(backup: Path, state: Path) -> Path | None:
    """Replaces a state directory's database with a checked copy of the backup.

    Returns the folder that now holds the state which was there, if there was one.
    """
    source = backup / FILE_NAME if backup.is_dir() else backup
    target = state / FILE_NAME
    kept = None
    if not source.is_file():
        raise InputError(f"There is no backup at {backup}.")
    if source.resolve() == target.resolve():
        raise InputError(f"{backup} is the state itself. Name the backup.")
    with Store(source.parent, source.name) as store:
        if not store.version or not store.query("SELECT 1 FROM sqlite_master WHERE name = 'seen'"):
            raise InputError(f"{source} is no penduwatch state.")
        with contextlib.ExitStack() as stack:
            stack.callback(lock_directory(state).release)
            copy = stack.enter_context(_checked_copy(store, state))
            side_files = [Path(f"{target}{suffix}") for suffix in SIDE_SUFFIXES]
            # The old state is copied before any of it goes, so a crash here loses nothing.
            if files := [
                path for path in (target, *side_files, state / TOKEN_FILE) if path.exists()
            ]:
                kept = Path(
                    tempfile.mkdtemp(prefix=time.strftime("replaced-%Y%m%d-%H%M%S-"), dir=state)
                )
                for path in files:
                    _flush(Path(shutil.copy2(path, kept)))
            for path in side_files:
                path.unlink(missing_ok=True)
            copy.replace(target)
            if backup.is_dir() and (backup / TOKEN_FILE).exists():
                _copy_token(backup, state)
    return kept


@contextlib.contextmanager
def _checked_copy(store: Store, folder: Path) -> Iterator[Path]:
    """Yields a temporary copy of the database in `folder`, checked and flushed, to be renamed."""
    with tempfile.TemporaryDirectory(prefix=".copy-", dir=folder) as scratch:
        copy = Path(scratch, FILE_NAME)
        store.query("VACUUM INTO ?", str(copy))
        with contextlib.closing(sqlite3.connect(copy)) as database:
            if database.execute("PRAGMA integrity_check").fetchone() != ("ok",):
                raise InputError(f"{store.path} is damaged. Nothing was changed.")
        _flush(copy)
        yield copy


def _copy_token(source: Path, target: Path) -> None:
    draft = target / f"{TOKEN_FILE}.new"
    draft.touch(mode=0o600)
    draft.write_bytes((source / TOKEN_FILE).read_bytes())
    _flush(draft)
    draft.replace(target / TOKEN_FILE)


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())
