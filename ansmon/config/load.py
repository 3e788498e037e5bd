"""Reading config.toml as people save it, with errors that name the key."""

import os
import re
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ansmon.base.errors import UsageError, suggest
from ansmon.base.settings import Settings
from ansmon.base.text import printable, read_text
from ansmon.config.model import Config

MAX_CONFIG_BYTES = 4 << 20

_SOURCE_KINDS = ("files", "fdsn", "seedlink")
_PATH_KEYS = {
    "store": ("path",),
    "source": ("path", "credentials_file"),
    "network": ("inventory",),
    "dispersion": ("reference_curve",),
}
_SYNTAX_HINTS = (
    ("[“”‘’„]", "use straight quotes"),
    ("[\u00a0\u202f\u2009]", "it holds a non-breaking space: type a plain one"),
    (r'"[^"]*\\', "write paths with / or in single quotes"),
    (r"=\s*-?\d+,\d+\s*(#|$)", "write numbers with a decimal point"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*[A-Za-z/~.]", "put text in quotes"),
)


def find_config(given: Path | None) -> Path:
    path = given or Path(os.environ.get("ANSMON_CONFIG") or "config.toml")
    if not path.exists():
        raise UsageError(f"there is no config at {path}: name one with -c, or run `ansmon init`")
    return path.absolute()


def load_config(path: Path) -> Config:
    text = read_text(path, MAX_CONFIG_BYTES)
    try:
        return parse_config(text, path.absolute().parent)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None


def parse_config(text: str, folder: Path) -> Config:
    """Relative paths start at `folder`."""
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"not valid TOML: {error}{_syntax_hint(text, str(error))}") from None
    except RecursionError:
        raise UsageError("not valid TOML: it is nested too deeply") from None
    for name in ("source", "correction"):
        if isinstance(document.get(name), dict):  # [source] where [[source]] is meant
            document[name] = [document[name]]
    _anchor_paths(document, folder)
    try:
        config = Config.model_validate(document)
    except ValidationError as error:
        raise UsageError(_explain_all(error.errors())) from None
    config.check()
    return config


def _syntax_hint(text: str, message: str) -> str:
    match = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(match[1]) - 1] if match else ""
    return next((f"; {hint}" for form, hint in _SYNTAX_HINTS if re.search(form, line)), "")


def _anchor_paths(document: dict[str, Any], folder: Path) -> None:
    for name, keys in _PATH_KEYS.items():
        entry = document.get(name)
        for section in entry if isinstance(entry, list) else [entry]:
            for key in keys:
                if isinstance(section, dict) and isinstance(value := section.get(key), str):
                    if not value.strip() or not value.isprintable():
                        raise UsageError(
                            f"{name}.{key} is empty or holds a control character: "
                            "write paths with / or in single quotes"
                        )
                    section[key] = folder / os.path.expanduser(value)  # noqa: PTH111 - never raises


def _explain_all(errors: Sequence[ErrorDetails]) -> str:
    # A misspelt key is also missing, and a list with a bad item is also too short.
    unknown = [error for error in errors if error["type"] == "extra_forbidden"]
    causes = [error for error in errors if error["type"] != "too_short"]
    lines = list(dict.fromkeys(map(_explain, unknown or causes or errors)))
    return lines[0] if len(lines) == 1 else "".join(f"\n  {line}" for line in lines[:20])


def _explain(error: ErrorDetails) -> str:
    place, kind = error["loc"], error["type"]
    key = printable(
        "".join(
            f"[{part + 1}]" if isinstance(part, int) else f".{part}"
            for index, part in enumerate(place)
            if not (index == 2 and place[0] == "source")  # pydantic puts the kind there
        ).lstrip(".")
    )
    if kind == "extra_forbidden":
        return f"unknown key {key}: {_nearest_key(place)}"
    if kind == "missing":
        return f"{'store.path' if key == 'store' else key} is missing"
    if kind.startswith("union_tag"):
        return f"{key}.kind: {suggest(str(error.get('ctx', {}).get('tag', '')), _SOURCE_KINDS)}"
    if kind in ("tuple_type", "model_type"):
        return f"{key} must be a {'list in [ ]' if kind == 'tuple_type' else 'section'}"
    return f"{key}: {error['msg'].removeprefix('Value error, ').replace('Input', 'it')}"


def _nearest_key(place: tuple[int | str, ...]) -> str:
    word = str(place[-1]).lower()
    own = [
        section
        for name, section in sections()
        if name == place[0] and (name != "source" or _kind_of(section) == place[2])
    ]
    known = own[0].model_fields if len(place) > 1 else Config.model_fields
    homes = [name for name, section in sections() if word in section.model_fields]
    if word not in known and homes and homes[0] != place[0]:
        return f"it belongs in [{homes[0]}]"
    return suggest(word, known)


def _kind_of(section: type[Settings]) -> object:
    return section.model_fields["kind"].default


def sections() -> Iterator[tuple[str, type[Settings]]]:
    """Each section's name and class. `source` comes once for each kind."""

    def classes(annotation: Any) -> Iterator[type[Settings]]:
        if isinstance(annotation, type) and issubclass(annotation, Settings):
            yield annotation
        for argument in get_args(annotation):
            yield from classes(argument)

    for name, field in Config.model_fields.items():
        yield from ((name, section) for section in classes(field.annotation))
