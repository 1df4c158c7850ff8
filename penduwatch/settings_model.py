"""The base of every group of settings."""

import difflib
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from penduwatch.errors import InputError, quoted


class SettingsModel(BaseModel):
    """Frozen settings whose errors name the key and what it allows."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(" ".join(map(self._explain, error.errors()))) from None

    @model_validator(mode="before")
    @classmethod
    def _true_is_no_number(cls, values: dict[str, Any]) -> dict[str, Any]:
        for key, field in cls.model_fields.items():
            if isinstance(values.get(key), bool) and field.annotation is not bool:
                raise ValueError(f"{key!r} cannot be true or false. {field.description}.")
        return values

    @classmethod
    def _explain(cls, error: ErrorDetails) -> str:
        if error["type"] == "value_error":
            return str(error["ctx"]["error"])
        key = str(error["loc"][0])
        if error["type"] == "extra_forbidden":
            close = difflib.get_close_matches(key, cls.model_fields, n=1)
            cure = f"Did you mean {close[0]!r}?" if close else "See docs/settings.md."
            return f"There is no setting {quoted(key)}. {cure}"
        field = cls.model_fields[key]
        if error["type"] == "missing":
            return f"{key!r} is required: give --{key}, or set it in the settings file."
        bounds = [getattr(rule, side, None) for rule in field.metadata for side in ("ge", "le")]
        allowed = error["msg"].partition(" should ")[2].partition(", unable")[0] or "be valid"
        if limits := [f"{bound:.10g}" for bound in bounds if bound is not None]:
            kind = "whole number" if field.annotation is int else "number"
            allowed = f"be a {kind} from {limits[0]} to {limits[1]}"
        return f"{key!r} must {allowed}, not {quoted(error['input'])}."
