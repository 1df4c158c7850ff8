"""What the stored pendulums are called by their users, and which of them have been deleted."""

from penduwatch.errors import InputError, quoted
from penduwatch.store.database import LABELS_KEY, REGISTRY_KEY, DamageError, Store


def labels(store: Store) -> dict[str, str]:
    """Returns the label of each pendulum by its name, without those that were deleted."""
    registry = store.meta(REGISTRY_KEY, {})
    served = store.meta(LABELS_KEY, {})
    found = {}
    for name in store.names():
        if name in served or name in registry.get("added", {}) or not _was_deleted(store, name):
            edited, _ = registry.get("edits", {}).get(name, {}).get("label", (None, None))
            found[name] = served.get(name) or edited or name
    return found


def name_for(store: Store, wanted: str) -> str:
    """Returns the name of the pendulum with this name or label. Raises InputError."""
    if wanted in store.names():
        return wanted
    known = labels(store)
    names = [name for name, label in known.items() if label.casefold() == wanted.casefold()]
    if len(names) > 1:
        raise InputError(f"Several are called {quoted(wanted)}. Choose from {', '.join(names)}.")
    if not names:
        others = ", ".join(known.values())
        raise InputError(f"{store.directory} has no pendulum {quoted(wanted)}: {others}.")
    return names[0]


def _was_deleted(store: Store, name: str) -> bool:
    """A delete leaves a reset that no message brought."""
    sql = "SELECT delivery, body FROM journal WHERE pendulum = ? ORDER BY id DESC LIMIT 1"
    try:
        return store.query(sql, store.segment(name).pendulum) == [(0, '"reset"')]
    except DamageError:
        return False
