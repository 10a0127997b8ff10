"""Keeping passwords out of messages, logs and stored errors."""

import re

_PASSWORDS = (
    re.compile(r"(://[^\s:/@]*:)\S+(?=@)"),
    re.compile(r"(password\s*=\s*)(?:'[^']*'|[^\s&]+)", re.IGNORECASE),
)
# Shorter ones would blot out ordinary words, and so give themselves away.
_MIN_LENGTH = 6
_secrets: set[str] = set()


def keep_secret(password: object) -> None:
    """From now on, `redacted` hides this wherever it stands."""
    if isinstance(password, str) and len(password) >= _MIN_LENGTH:
        _secrets.add(password)


def redacted(text: str) -> str:
    for pattern in _PASSWORDS:
        text = pattern.sub(r"\1***", text)
    for secret in _secrets:
        text = text.replace(secret, "***")
    return text
