"""Failures that users can act on. Each message names the cause and the next step."""


class RfdbError(Exception):
    """The base of rfdb's errors. Its message names the cause and the next step."""

    exit_status = 1


class UsageError(RfdbError):
    """The request itself is wrong: an unknown name, a bad parameter."""

    exit_status = 2


class BadFileError(RfdbError):
    """A file is damaged, or lacks something that it cannot be used without."""


class DatabaseUnreachableError(RfdbError):
    """The server does not answer, or will not start."""


class SetUpError(RfdbError):
    """No job can succeed until this is mended, so none is held to have failed."""


class DiskFullError(SetUpError):
    pass


class Rejected(Exception):
    """Data that cannot give a result. This is an outcome to store, and no failure.

    Args:
        step: A short name for the test that the data failed. Summaries count rejections by it.
        reason: What was wrong with these data.
        parameter: The parameter that governs the test, if there is one.
    """

    def __init__(self, step: str, reason: str, parameter: str | None = None) -> None:
        super().__init__(reason)
        self.step = step
        self.reason = reason
        self.parameter = parameter

    def __reduce__(self) -> tuple[type["Rejected"], tuple[str, str, str | None]]:
        return Rejected, (self.step, self.reason, self.parameter)


def unknown_name(what: str, name: str, known: list[str]) -> UsageError:
    """The error for a misspelt name, with the nearest known one or else all of them."""
    from difflib import get_close_matches

    by_lower = {own.lower(): own for own in known}
    if close := get_close_matches(name.lower(), by_lower, n=1):
        return UsageError(f"Unknown {what} '{name}'. Did you mean '{by_lower[close[0]]}'?")
    return UsageError(f"Unknown {what} '{name}'. Choose from: {', '.join(known)}.")
