"""Which pendulums a daemon serves: those of its settings, and what was changed over HTTP."""

import dataclasses
import logging
import secrets
from collections.abc import Mapping, Sequence
from typing import Any

from penduwatch.daemon.config import Pendulum
from penduwatch.errors import ConflictError, InputError, quoted
from penduwatch.pendulum.settings import MAX_LENGTH, check_pendulum_name

log = logging.getLogger(__name__)

MAX_ADDED = 100

Values = Mapping[str, Any]


class PendulumRegistry:
    """The configured pendulums, merged with those added and edited over HTTP.

    It is immutable: each change gives a new one, or raises InputError. `stored` is plain JSON:

    added   for each pendulum that came over HTTP, a salt that sets it apart from namesakes
    edits   for each pendulum and key, the new value and the configured one that it replaced
    common  the values that a pendulum added later starts with

    An edit lapses when its configured value changes, so the later change wins.
    """

    def __init__(
        self,
        configured: Sequence[Pendulum],
        flags: Values | None = None,
        stored: Values | None = None,
    ) -> None:
        self._configured = {pendulum.name: pendulum for pendulum in configured}
        self._flags = flags or {}
        stored = stored or {}
        self.common: Values = stored.get("common", {})
        self._added: Values = stored.get("added", {})
        self._edits = {
            name: {key: edit for key, edit in edits.items() if self._is_in_force(name, key, edit)}
            for name, edits in stored.get("edits", {}).items()
        }
        self.stored = {"added": self._added, "edits": self._edits, "common": self.common}
        self.pendulums = {name: self._build(name) for name in {**self._configured, **self._added}}

    def salt(self, name: str) -> str:
        """Returns the salt for a pendulum's token; "" unless it was added over HTTP."""
        return str(self._added.get(name, ""))

    def with_stored(self, stored: Values) -> "PendulumRegistry":
        """Returns a copy with these changes from HTTP in place of its own."""
        return PendulumRegistry([*self._configured.values()], self._flags, stored)

    def loading(self, stored: Values) -> "PendulumRegistry":
        """Does what `with_stored` does, for settings that may have changed since the edits.

        Those are the later word, so edits that no longer suit them lapse, with a warning.
        """
        edits = dict(stored.get("edits", {}))
        for name in edits.keys() & {*self._configured, *stored.get("added", {})}:
            edits[name] = self._suited(name, edits[name])
        return self.with_stored({**stored, "edits": edits})

    def _suited(self, name: str, edits: Values) -> Values:
        edits = {key: edit for key, edit in edits.items() if self._is_in_force(name, key, edit)}
        if not (fault := self._fault(name, edits)):
            return edits
        if name in self._configured:
            fewer = [{key: edits[key] for key in edits if key != lapsed} for lapsed in edits]
            kept = next((each for each in fewer if not self._fault(name, each)), {})
            keys = edits.keys() - kept.keys()
            outcome = "was edited over HTTP, and is now as in the settings"
        else:
            # A bench has no length but its own, so it is the flags for all that must give way.
            flags = [key for key in self._flags if key not in edits]
            without = [{**edits, key: [None, None]} for key in flags]
            without_any = {**edits, **{key: [None, None] for key in flags}}
            kept = next((each for each in without if not self._fault(name, each)), without_any)
            keys = kept.keys() - edits.keys()
            outcome = "is left unset for this bench, which was added over HTTP"
        log.warning("%s: %s %s. %s", name, ", ".join(map(repr, sorted(keys))), outcome, fault)
        return kept

    def _fault(self, name: str, edits: Values) -> InputError | None:
        values = {key: value for key, (value, _) in edits.items()}
        try:
            Pendulum.from_values(name, _without_none({**self._base_values(name), **values}))
        except InputError as error:
            return error
        return None

    def adding(self, name: str, values: Values) -> "PendulumRegistry":
        """Returns a copy with one more pendulum, whose `values` must include a length."""
        if check_pendulum_name(name) in self.pendulums:
            raise ConflictError(f"There is a pendulum {quoted(name)} already.")
        if len(self._added) >= MAX_ADDED:
            raise ConflictError(f"Up to {MAX_ADDED} can be added here. Delete one first.")
        if values.get("length") is None:
            raise InputError("'length' is required, in metres.")
        added = {**self._added, name: secrets.token_hex(8)}
        edits = {**self._edits, name: self._as_edits(name, {**self.common, **values})}
        return self.with_stored({**self.stored, "added": added, "edits": edits})

    def editing(self, name: str | None, values: Values) -> "PendulumRegistry":
        """Returns a copy with a pendulum's values changed. None restores a key's default.

        With no name, it changes all pendulums, and those still to come.
        """
        edits = dict(self._edits)
        stored = {**self.stored, "edits": edits}
        for each in self.pendulums if name is None else [self._known(name)]:
            edits[each] = {**edits.get(each, {}), **self._as_edits(each, values)}
        if name is None:
            common = _without_none({**self.common, **values})
            # This raises if they would suit no pendulum. Each that exists checks them too.
            Pendulum.from_values("check", {"length": MAX_LENGTH, **common})
            stored["common"] = common
        return self.with_stored(stored)

    def without(self, name: str) -> "PendulumRegistry":
        """Returns a copy without a pendulum that was added over HTTP."""
        if self._known(name) in self._configured:
            raise ConflictError(f"{quoted(name)} is in the daemon's settings. Remove it there.")
        added = {other: salt for other, salt in self._added.items() if other != name}
        edits = {other: edit for other, edit in self._edits.items() if other != name}
        return self.with_stored({**self.stored, "added": added, "edits": edits})

    def _known(self, name: str) -> str:
        if name not in self.pendulums:
            raise ConflictError(f"{quoted(name)} has just been deleted.")
        return name

    def _base_values(self, name: str) -> Values:
        return self._configured[name].values if name in self._configured else self._flags

    def _is_in_force(self, name: str, key: str, edit: Sequence[Any]) -> bool:
        _, replaced = edit
        return name not in self._configured or self._base_values(name).get(key) == replaced

    def _as_edits(self, name: str, values: Values) -> dict[str, list[Any]]:
        return {key: [value, self._base_values(name).get(key)] for key, value in values.items()}

    def _build(self, name: str) -> Pendulum:
        configured = self._configured.get(name)
        edits = {key: value for key, (value, _) in self._edits.get(name, {}).items()}
        if configured and not edits:
            return configured
        try:
            pendulum = Pendulum.from_values(
                name, _without_none({**self._base_values(name), **edits})
            )
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        return dataclasses.replace(pendulum, caption=configured.caption if configured else "")


def _without_none(values: Values) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}
