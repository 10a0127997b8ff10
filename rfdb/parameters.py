"""The base of every set of parameters, and the field types that they share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)

from rfdb.errors import UsageError


@dataclass(frozen=True)
class Formerly:
    """Annotates a field with another name that stored orders and users' recipes may give it."""

    name: str


class Parameters(BaseModel):
    """The base of a kind's parameters: a frozen pydantic model that refuses unknown names.

    Give every field a default, and end its name in its unit. The text under it is its help.
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        validate_default=True,
    )

    @classmethod
    def former_names(cls) -> dict[str, str]:
        """By current name."""
        return {
            name: mark.name
            for name, field in cls.model_fields.items()
            for mark in field.metadata
            if isinstance(mark, Formerly)
        }

    @classmethod
    def answers_to(cls, name: str) -> bool:
        return name in cls.model_fields or name in cls.former_names().values()

    @classmethod
    def under_current_names(cls, values: Mapping[str, Any]) -> dict[str, Any]:
        current = {former: name for name, former in cls.former_names().items()}
        for former, name in current.items():
            if former in values and name in values:
                raise UsageError(f"{former} and {name} are one parameter; give only {name}.")
        return {current.get(name, name): value for name, value in values.items()}

    @model_validator(mode="before")
    @classmethod
    def _accept_former_names(cls, values: Any) -> Any:
        return cls.under_current_names(values) if isinstance(values, dict) else values


def plainly(message: str) -> str:
    """One of pydantic's complaints, worded to follow the name of what it is about."""
    return message.removeprefix("Value error, ").replace("Input should", "must")


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("the first value must be below the second")
    return pair


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def distinct(values: tuple[float, ...]) -> tuple[float, ...]:
    """In rising order, so that two ways of writing a list are one parameter."""
    return tuple(sorted(set(values)))


_Item = TypeVar("_Item")

Interval = Annotated[tuple[float, float], AfterValidator(_ascending)]
OneOrMore = Annotated[tuple[_Item, ...], BeforeValidator(_listed), Field(min_length=1)]
Positive = Annotated[float, Field(gt=0)]
Seed = Annotated[int, Field(ge=0, lt=2**31)]
BootstrapDraws = Annotated[int, Field(ge=0, le=5000)]
