"""Asking one FDSN service, through ObsPy's client, with back-off."""

import io
import netrc
import os
import random
import re
import time
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from http.client import HTTPException, HTTPResponse
from typing import Any, TypeVar
from urllib.parse import urlsplit
from urllib.request import BaseHandler, Request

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
    on_wait: Callable[[str], None] = lambda message: None
    """Is told why, before each wait."""


class _RetryAfter(BaseHandler):
    """Notes the wait that the last answer asked for; ObsPy's errors leave out the headers."""

    wait_s = 0.0

    def http_response(self, request: Request, response: HTTPResponse) -> HTTPResponse:
        asked = response.headers.get("Retry-After", "").strip()
        try:
            if asked.isdecimal():
                self.wait_s = float(asked)
            else:
                self.wait_s = parsedate_to_datetime(asked).timestamp() - time.time()
        except ValueError:
            self.wait_s = 0.0
        return response

    https_response = http_response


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
        self._retry_after = _RetryAfter()
        self._client._url_opener.add_handler(self._retry_after)

    def ask(self, method: str, use: Callable[[bytes], T], **query: Any) -> T | None:
        """What `use` makes of the answer, or None for no data. A damaged answer is tried again."""
        if self._n_failures >= _MAX_FAILURES_IN_A_ROW:
            raise ServiceDownError(f"{self.address} keeps failing; the rest is left for later")
        problem = ""
        for attempt in range(self._patience.retries + 1):
            if attempt:
                self._wait(attempt, problem)
            answer, self._retry_after.wait_s = io.BytesIO(), 0.0
            try:
                getattr(self._client, method)(filename=answer, **query)
            except header.FDSNNoDataException:
                self._n_failures = 0
                return None
            except header.FDSNRequestTooLargeException:
                raise TooLargeError(f"{self.address} finds the request too large") from None
            except _FAILURES as error:
                problem = _in_short(error)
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
        times = f" {attempt + 1} times" if attempt else ""
        raise RequestFailedError(f"{self.address} failed{times}: {problem}")

    def _wait(self, attempt: int, problem: str) -> None:
        if (asked_s := self._retry_after.wait_s) > _LONGEST_WAIT_S:
            raise ServiceDownError(f"{self.address} asks to be left for {asked_s / 60:.0f} minutes")
        own_s = min(self._patience.first_wait_s * 2 ** (attempt - 1), _LONGEST_WAIT_S)
        wait_s = max(own_s * random.uniform(1, 1.25), asked_s)
        self._patience.on_wait(f"{self.address}: {problem}. Trying again in {wait_s:.0f} s.")
        time.sleep(wait_s)


def _in_short(error: Exception) -> str:
    text = " ".join((str(error) or type(error).__name__).split())
    if unreached := re.search(r"<urlopen error (?:\[Errno -?\d+\] )?(.*)>", text):
        return f"no connection ({unreached[1]}); check the address and your network"
    return text[:300].rstrip(".")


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
