"""Turns the fields of settings classes into flags, so that each setting is declared once."""

import functools
import inspect
import typing
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from pydantic.fields import FieldInfo

from penduwatch.cli.help import HEADING_OF_SETTING, USUAL
from penduwatch.errors import InputError
from penduwatch.settings_model import SettingsModel

ConfigFile = Annotated[
    Path | None,
    typer.Option(
        "--config", envvar="PENDUWATCH_CONFIG", show_envvar=False, help="TOML settings file"
    ),
]
PendulumName = Annotated[
    str | None,
    typer.Option(
        "--pendulum",
        envvar="PENDUWATCH_PENDULUM",
        show_envvar=False,
        metavar="NAME",
        help="The pendulum's name",
    ),
]
# The settings that flags and environment variables gave, by name.
Given = dict[str, Any]
Command = Callable[..., None]


def flags(
    group: type[SettingsModel],
    heading: str,
    only: Iterable[str] | None = None,
    usual: Sequence[str] = (),
) -> Callable[[Command], Command]:
    """Gives a command one flag for each field of `group`, or for those in `only`.

    The command gets the values that were set, unchecked, as its argument `given`. In `--help` the
    `usual` fields come first. The rest go below their own heading in `help.py`, or else `heading`.
    """
    fields = {name: group.model_fields[name] for name in only or group.model_fields}
    usual_flags = [_parameter(name, fields[name], USUAL) for name in usual]
    other_flags = [
        _parameter(name, field, HEADING_OF_SETTING.get(name, heading))
        for name, field in fields.items()
        if name not in usual
    ]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def collect(given: Given | None = None, **arguments: Any) -> None:
            values = {name: arguments.pop(name) for name in fields}
            chosen = {name: value for name, value in values.items() if value is not None}
            command(given={**(given or {}), **chosen}, **arguments)

        # Typer passes every argument by name, and lists the flags in the signature's order.
        own = [
            parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for parameter in inspect.signature(command).parameters.values()
            if parameter.name != "given"
        ]
        parameters = [*usual_flags, *own, *other_flags]
        collect.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        collect.__annotations__ = {p.name: p.annotation for p in parameters}
        return collect

    return decorate


def pick(group: type[SettingsModel], given: Given) -> Given:
    """Returns those of the given settings that are fields of `group`."""
    return {name: value for name, value in given.items() if name in group.model_fields}


def html_file(path: Path | None) -> Path | None:
    """Checks the path of a report.

    `--report a.csv b.csv` is an easy slip, and must not overwrite a recording.
    """
    if path and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report's file name must end in .html, which {path} does not.")
    if path and not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent} for the report.")
    return path


def _parameter(name: str, field: FieldInfo, heading: str) -> inspect.Parameter:
    """Makes the flag for a field. It takes any text, which the settings class then checks."""
    kinds = [field.annotation, *typing.get_args(field.annotation)]
    choices = [
        c for kind in kinds if typing.get_origin(kind) is Literal for c in typing.get_args(kind)
    ]
    if int in kinds or float in kinds:
        metavar = "NUMBER"
    elif Path in kinds:
        metavar = "PATH"
    else:
        metavar = "TEXT"
    text = field.description or ""
    if choices:
        text += f" ({', '.join(map(str, choices))})"
    is_switch = field.annotation is bool
    has_default = not field.is_required() and field.default is not None and not is_switch
    option = typer.Option(
        help=text + (f". Default: {field.default}" if has_default else ""),
        envvar=f"PENDUWATCH_{name.upper()}",
        show_envvar=False,
        show_default=False,
        metavar=None if is_switch else metavar,
        rich_help_panel=heading,
    )
    annotation: Any = Annotated[bool | None, option] if is_switch else Annotated[str | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
