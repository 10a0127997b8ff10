"""Asking one FDSN service, through ObsPy's client, with back-off."""

import io
import netrc
import os
import random
import time
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from http.client import HTTPException
from typing import Any, TypeVar
from urllib.parse import urlsplit

from obspy.clients.fdsn import Client, header

from rfdb.errors import BadFileError, RfdbError, UsageError
from rfdb.redaction import keep_secret

T = TypeVar("T")

_LONGEST_WAIT_S = 300.0
# After this many requests in a row have used up their retries, the service is taken to be down.
_MAX_FAILURES_IN_A_ROW = 3
_REFUSALS = (
    header.FDSNBadRequestException,
    header.FDSNUnauthorizedException,
    header.FDSNForbiddenException,
    header.FDSNNotImplementedException,
)
_FAILURES = (header.FDSNException, HTTPException, OSError, EOFError, zlib.error)


class RequestFailedError(RfdbError):
    """It may succeed another time."""


class RefusedError(RequestFailedError):
    """Asking again at once would not help."""


class TooLargeError(RequestFailedError):
    """The service wants it in smaller parts."""


class ServiceDownError(RfdbError):
    """There is no use in asking for more now."""


@dataclass(frozen=True)
class Patience:
    retries: int = 5
    first_wait_s: float = 2.0
    """Each further wait is twice as long."""
    timeout_s: float = 120.0


class Service:
    def __init__(self, address: str, patience: Patience) -> None:
        self.address, self._patience, self._n_failures = address, patience, 0
        user, password = _login(header.URL_MAPPINGS.get(address, address))
        try:
            # Discovery would fail for good on one busy moment, and standard parameters need none.
            with warnings.catch_warnings(action="ignore"):
                self._client = Client(
                    address,
                    user=user,
                    password=password,
                    timeout=patience.timeout_s,
                    user_agent=f"rfdb {header.DEFAULT_USER_AGENT}",
                    _discover_services=False,
                )
        except ValueError as error:
            raise UsageError(f"{error} Check --service and --event-service.") from None

    def ask(self, method: str, use: Callable[[bytes], T], **query: Any) -> T | None:
        """What `use` makes of the answer, or None for no data. A damaged answer is tried again."""
        if self._n_failures >= _MAX_FAILURES_IN_A_ROW:
            raise ServiceDownError(f"{self.address} keeps failing; the rest is left for later")
        for attempt in range(self._patience.retries + 1):
            if attempt:
                wait_s = min(self._patience.first_wait_s * 2 ** (attempt - 1), _LONGEST_WAIT_S)
                time.sleep(wait_s * random.uniform(1, 1.25))
            answer = io.BytesIO()
            try:
                getattr(self._client, method)(filename=answer, **query)
            except header.FDSNNoDataException:
                self._n_failures = 0
                return None
            except header.FDSNRequestTooLargeException:
                raise TooLargeError(f"{self.address} finds the request too large") from None
            except _FAILURES as error:
                problem = " ".join((str(error) or type(error).__name__).split())[:300]
                if isinstance(error, _REFUSALS) or "HTTP code: 404" in problem:
                    raise RefusedError(f"{self.address} refused: {problem}") from None
                continue
            try:
                used = use(answer.getvalue())
            except BadFileError as error:
                problem = f"its answer is unusable: {error}"
                continue
            self._n_failures = 0
            return used
        self._n_failures += 1
        raise RequestFailedError(f"{self.address} failed {attempt + 1} times: {problem}")


def _login(url: str) -> tuple[str | None, str | None]:
    """From .netrc, and only from the entry of this very host."""
    try:
        entry = netrc.netrc(os.environ.get("NETRC")).hosts.get(urlsplit(url).hostname or "")
    except FileNotFoundError:
        return None, None
    except netrc.NetrcParseError as error:
        # Its message may quote a password.
        raise RfdbError(
            f"Cannot use {error.filename or '~/.netrc'}; check its syntax, and `chmod 600` it."
        ) from None
    if entry is None:
        return None, None
    keep_secret(entry[2])
    return entry[0], entry[2]
