"""Scenario files: from TOML and overrides to a checked, typed description, and back."""

import copy
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import tomli_w
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from epifield._errors import InputError
from epifield._overrides import apply_override
from epifield._text import fold, read_text, suggestion
from epifield._validation import explain

FORMAT_VERSION = 1
MAX_BYTES = 5_000_000
_BUNDLED = "bundled:"
_LONGEST_LINE = 2_000  # that is searched for a hint

Source = str | os.PathLike[str] | Mapping[str, Any]


class Section(BaseModel):
    """A table of a scenario. Its keys may be in any letter case; unknown keys are refused."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, populate_by_name=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        spellings = {fold(name): field.alias or name for name, field in cls.model_fields.items()}
        spellings |= {fold(key): key for key in fields}
        matched = {}
        for written, value in table.items():
            key = written if written in fields else spellings.get(fold(str(written)))
            if key is None:
                raise ValueError(f"unknown key '{written}'.{suggestion(str(written), fields)}")
            if key in matched:
                raise ValueError(f"the key '{key}' is given twice")
            if isinstance(value, bool) and "bool" not in str(fields[key].annotation):
                raise ValueError(f"'{key}' cannot be {str(value).lower()}")
            matched[key] = value
        return matched


@dataclass(frozen=True)
class _Origin:
    folder: Path
    bundled: Path
    overridden: frozenset[str]


def _resolve(path: Path, info: ValidationInfo) -> Path:
    origin, folder = info.context, Path.cwd()
    if isinstance(origin, _Origin):
        if str(path).startswith(_BUNDLED):
            return origin.bundled / str(path).removeprefix(_BUNDLED)
        if str(path) not in origin.overridden:
            folder = origin.folder
    return (folder / path.expanduser()).resolve()


InputPath = Annotated[Path, AfterValidator(_resolve)]
"""A path relative to the scenario file, or to the working folder if an override gave it.

`bundled:NAME` is a file in the package's own data."""


def examples(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def locate(source: str | os.PathLike[str], examples_dir: Path) -> Path:
    """Return the file that a path or a bundled example's name stands for."""
    path, bundled = Path(source), examples(examples_dir)
    if path.is_file() or path.suffix or len(path.parts) > 1:
        return path
    for name, example in bundled.items():
        if fold(name) == fold(path.name):
            return example
    raise InputError(f"{source}: no such file or example.{suggestion(path.name, bundled)}")


def label(source: Source) -> str:
    """Return what messages call a scenario."""
    return "scenario" if isinstance(source, Mapping) else str(source)


def read_toml(path: Path) -> dict[str, Any]:
    # Text pasted from a web page has no-break spaces, which look like any other.
    text = read_text(path, MAX_BYTES).replace("\xa0", " ")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}.{_toml_hint(text, error)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a value is nested too deeply, or is far too long.") from None


def _toml_hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    if not (position := re.search(r"at line (\d+), column (\d+)", str(error))):
        return ""
    line = text.split("\n")[int(position[1]) - 1]
    if key := _unquoted_key(line, int(position[2]) - 1):
        return (
            f' Put "{key}" in quotes: a key without them may hold only the letters A to Z, '
            "digits, _ and -."
        )
    line = line.strip()[:100]
    return (
        f" The line reads: {line} (Numbers take a decimal point. "
        "Names and formulas go in straight quotes, and Windows paths in single ones.)"
    )


def _unquoted_key(line: str, column: int) -> str | None:
    """Return the name at this column, if it stands where a key does and needs quotes."""
    name = r"([^\W_][\w '’()/\u0300-\u036f-]*?)"
    is_header = line.lstrip().startswith("[")
    pattern = rf"[\[.]\s*{name}\s*(?=[.\]])" if is_header else rf"(?:^|[{{,.])\s*{name}\s*(?=[.=])"
    for match in re.finditer(pattern, line[:_LONGEST_LINE]):
        if match.start(1) <= column < match.end(1) and not re.fullmatch(r"[-\w]+", match[1], re.A):
            return match[1]
    return None


def load_scenario[Schema: BaseModel](
    schema: type[Schema],
    source: Source,
    overrides: Mapping[str, Any] | None,
    examples_dir: Path,
) -> Schema:
    """Read a file, an example or a dict, override dotted keys, and check the whole."""
    if isinstance(source, Mapping):
        table, folder = copy.deepcopy(dict(source)), Path.cwd()
    else:
        path = locate(source, examples_dir)
        table, folder = read_toml(path), path.resolve().parent
    for key, value in (overrides or {}).items():
        apply_override(table, key, value)
    for key in table:
        if fold(str(key)) == "formatversion":
            check_version(table[key], FORMAT_VERSION, label(source))
    overridden = frozenset(_paths_in(list((overrides or {}).values())))
    origin = _Origin(folder, examples_dir.parent / "data", overridden)
    return validate(schema, table, label(source), origin)


def _paths_in(value: Any) -> list[str]:
    if isinstance(value, str | Path):
        return [str(Path(value))]
    if isinstance(value, Mapping):
        return _paths_in(list(value.values()))
    return [path for item in value for path in _paths_in(item)] if isinstance(value, list) else []


def check_version(version: Any, newest: int, where: str) -> None:
    """Refuse a file unless its version is one from 1 to the `newest` of its format."""
    if version not in range(1, newest + 1):
        readable = "version 1" if newest == 1 else f"versions 1 to {newest}"
        raise InputError(
            f"{where}: format_version is {version!r}, and this release of epifield reads "
            f"{readable}. A later version needs a newer epifield."
        )


def validate[Schema: BaseModel](
    schema: type[Schema], table: Mapping[str, Any], where: str, context: object = None
) -> Schema:
    """Check a table against a schema; a fault becomes one message with its file and key."""
    try:
        return schema.model_validate(table, context=context)
    except ValidationError as error:
        raise InputError(f"{where}: {explain(error, table)}") from None
    except RecursionError:
        raise InputError(f"{where}: tables are nested too deeply.") from None


def to_table(scenario: BaseModel, home: Path | None = None) -> dict[str, Any]:
    """Return a scenario as plain data, with every default filled in.

    The folder `home`, in which it is to be kept, is called ".", so that the two can move together.
    """
    return _plain(scenario.model_dump(by_alias=True, exclude_none=True), home)


def to_toml(scenario: BaseModel, home: Path | None = None) -> str:
    return tomli_w.dumps(to_table(scenario, home))


def _plain(value: Any, home: Path | None) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item, home) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, home) for item in value]
    if isinstance(value, Path) and value == home:
        return "."
    if isinstance(value, Path):
        # A bundled file is named so that the scenario outlives this installation.
        packages = Path(__file__).parent.parent
        bundled = value.parent in (packages / "spatial" / "data", packages / "structured" / "data")
        return _BUNDLED + value.name if bundled else str(value)
    return value
