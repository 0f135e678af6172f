"""The options of the one reader that Python, the command line and scenario files share."""

from collections.abc import Mapping
from datetime import date, datetime
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from patchnet.errors import InputError, unknown

Column = str | int
"""A column's name in any letter case, or its position counted from 1."""
Columns = Column | Annotated[list[Column], Field(min_length=1)]
Cell = str | bool | int | float | datetime | date
Condition = Cell | list[Cell] | dict[Literal["from", "to"], Cell]
"""A value, any of several, or a range with both ends included, which may also be written "FROM..TO"."""
Amount = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


class TableOptions(Strict):
    """How to open a table and which rows to take, whatever it holds."""

    member: str | None = None
    sheet: Column | None = None
    header: bool | None = None
    skip: int = Field(default=0, ge=0)
    delimiter: str | None = Field(default=None, min_length=1, max_length=2)
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    where: dict[Column, Condition] | None = None
    dayfirst: bool | None = None
    yearfirst: bool = False
    weeks: Literal["iso", "mmwr"] | None = None
    suppressed: Amount | Literal["blank"] | dict[str, Amount | Literal["blank"]] | None = None
    totals: Literal["drop", "keep"] | None = None


class Options(TableOptions):
    source: Columns | None = None
    target: Columns | None = None
    weight: Column | Literal[False] | None = None
    time: Column | None = None
    combine: Literal["sum", "mean"] | None = None
    layout: Literal["edges", "matrix"] | None = None
    rows: Literal["origins", "destinations"] | None = None
    directed: bool | None = None
    by: Literal["person", "class"] = "person"
    id: Columns | None = None
    population: Columns | Amount | None = None
    lon: Column | None = None
    lat: Column | None = None
    groups: Literal["all", "edges", "nodes"] | None = None


class Saved(Options):
    """For a file that `write_network` may have written, in which ids and names are to be taken as they are."""

    totals: Literal["drop", "keep"] | None = "keep"


def as_list(columns: Columns) -> list[Column]:
    return columns if isinstance(columns, list) else [columns]


M = TypeVar("M", bound=BaseModel)


def validated(kind: type[M], given: Mapping[str, Any], where: str) -> M:
    for key in given:
        if key not in kind.model_fields:
            raise unknown("key", key, kind.model_fields, where)
    try:
        return kind(**given)
    except ValidationError as error:
        first = error.errors()[0]
        got = "" if first["type"] == "missing" else f" (got {first['input']!r:.60})"
        got += ". Write [[interventions]], with double brackets" if first["loc"] == ("interventions",) else ""
        raise InputError(f"{where}: {first['loc'][0]}: {first['msg']}{got}") from None
