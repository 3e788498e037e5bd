"""Checks on the arguments of the commands that need no config."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from ansmon.base.errors import UsageError

if TYPE_CHECKING:
    from ansmon.base.settings import Settings

Section = TypeVar("Section", bound="Settings")


def settings_from_options(
    section: type[Section], options: Mapping[str, Any], lists: tuple[str, ...]
) -> Section:
    """Validate options as the config's keys of the same names. `lists` have commas between."""
    from pydantic import ValidationError

    values = {key: value for key, value in options.items() if value is not None}
    for key in values.keys() & lists:
        values[key] = values[key].replace(",", " ").split()
    try:
        return section.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        key, message = str(first["loc"][0]), first["msg"].removeprefix("Value error, ")
        if first["type"] == "missing":
            message = "too few numbers; put commas between them"
        raise UsageError(f"--{key.replace('_', '-')} {options[key]}: {message}") from None


def check_outputs(source: Path, *outputs: str | None) -> None:
    """Refuse, before the work is done, outputs that are folders or would replace another file."""
    taken = {source.resolve()}
    for output in filter(None, outputs):
        path = Path(output).resolve()
        if path.is_dir():
            raise UsageError(f"{output} is a folder: give the name of a file")
        if path in taken:
            raise UsageError(f"{output} is named twice: give each output a name of its own")
        taken.add(path)
