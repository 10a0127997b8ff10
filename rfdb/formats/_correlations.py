"""Noise correlations in SAC. The first station, or virtual source, is in the event's fields."""

import re
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from rfdb.earth.sphere import separation_km
from rfdb.errors import BadFileError
from rfdb.formats.records import Contents, Header, NotImported, Position, _ImportedCorrelation
from rfdb.formats.sac import Sac
from rfdb.numerics import Floats
from rfdb.receiver.traces import Trace

_Codes = tuple[str, str]
_LETTERS = "[ZRTNE]"
_CHANNEL = r"[A-Z][HLNP]([ZRTNE12])"
_TWO_CHANNELS = re.compile(rf"{_CHANNEL}[-_.: ]?{_CHANNEL}")
_PREFIX = re.compile(r"(x?corr?|n?ccf?s?|ncf|stack(ed)?)[_.-]", re.IGNORECASE)
_OTHER_WORDS = re.compile(
    rf"{_LETTERS}{{2}}|(?:{_CHANNEL}){{1,2}}|(?i:sac|sym|s|stack(ed)?|pws|linear|ls|ncf|ccf|cor)"
)
# An event that is further than this is a teleseism, unless the labels say otherwise.
_FURTHEST_KM = 2500


def is_correlation(sac: Sac, path: PurePath) -> bool:
    """Whether its labels say so, or it has lags for times and a station for its event."""
    numbers, source = sac.numbers, sac.position("ev")
    is_centred = abs(_first_lag_s(sac) + _length_s(sac) / 2) <= 1.5 * sac.dt_s
    has_earthquake = bool(numbers.get("mag") or numbers.get("evdp"))
    if has_earthquake and not is_centred:
        return False
    starts_at_zero = abs(numbers["b"]) <= 1.5 * sac.dt_s
    names = _names_in(path)
    label = _labelled_components(sac, path)
    if (label or _PREFIX.match(path.name)) and (source or names):
        is_usual = label in ("ZZ", "RR", "TT") or _TWO_CHANNELS.fullmatch(_channel(sac))
        is_lag = (numbers["b"] < 0 or starts_at_zero) and bool(
            source or "dist" in numbers or _has_no_date(sac)
        )
        if (is_centred and label) or (is_usual and is_lag):
            return True
    if has_earthquake or numbers.get("o") or "a" in numbers:
        return False
    if source is None:
        return is_centred and bool(names) and _has_no_date(sac)
    receiver = sac.position("st")
    if receiver is None or separation_km(source.point, receiver.point) > _FURTHEST_KM:
        return False
    is_named = bool(
        names and {_source_codes(sac)[1], sac.texts.get("kstnm")} == {code for _, code in names}
    )
    return is_centred or (starts_at_zero and (_has_no_date(sac) or is_named))


def read_correlation(sac: Sac, path: PurePath) -> Contents:
    if not np.isfinite(sac.samples).all() or not np.ptp(sac.samples):
        raise BadFileError("this correlation is constant or not finite; compute it again")
    contents = Contents("sac")
    first, second, is_turned = _stations(sac, path)
    if is_turned:
        contents.notes.append(
            "the file's name has the stations in another order than its header; positive lags "
            "are taken as waves from the station in the event's fields"
        )
    if (first.network, first.station) == (second.network, second.station):
        raise NotImported("an autocorrelation; only pairs of stations are kept")
    trace = Trace(_first_lag_s(sac), sac.dt_s, sac.samples)
    if not -_length_s(sac) < trace.start_s < _length_s(sac):
        raise BadFileError(f"b is {trace.start_s:g} s, but must be the first lag; repair it")
    if abs(trace.start_s) < sac.dt_s and _is_mirrored(sac.samples):
        trace = replace(trace, start_s=-_length_s(sac) / 2)
        contents.notes.append(
            "b is 0, but its halves mirror each other; its middle is taken as zero lag"
        )
    stated_km = sac.numbers.get("dist") or None
    if stated_km and first.position and second.position:
        apart_km = separation_km(first.position.point, second.position.point)
        if abs(stated_km - apart_km) > 0.01 * apart_km + 0.003:
            contents.notes.append("dist differs from what the positions give, and is not used")
    count = sac.numbers.get("user0", 0)
    n_days = int(count) if 1 <= count < 1e6 and count == int(count) else None
    components = _components(sac, path, contents.notes)
    if is_turned and not _labelled_components(sac, PurePath()):
        components = components[::-1]
    contents._correlation = _ImportedCorrelation(
        first, second, components, trace, stated_km, n_days
    )
    return contents


def _is_mirrored(samples: Floats) -> bool:
    """Whether it has two waves, one on each side of its middle sample, that are alike."""
    middle, values = len(samples) // 2, samples - samples.mean(dtype=float)
    likeness = np.sum(values * values[::-1]) / np.sum(values**2)
    envelope = np.abs(np.fft.ifft(np.fft.rfft(values), len(values)))
    return bool(len(samples) % 2 and likeness > 0.3 and envelope[middle] < 0.5 * envelope.max())


def _length_s(sac: Sac) -> float:
    return sac.dt_s * (len(sac.samples) - 1)


def _first_lag_s(sac: Sac) -> float:
    """ObsPy's writers, such as MSNoise, may put zero lag at the start of 1970 and leave b at 0."""
    start_s = sac.numbers["b"]
    if sac.numbers.get("nzyear") == 1969 and abs(start_s) < 1:
        start_s = sac.time_of("b") or start_s
    # In single precision, b can be a part of a sample off.
    on_grid_s = round(start_s / sac.dt_s) * sac.dt_s
    return on_grid_s if abs(on_grid_s - start_s) < 1e-6 * abs(start_s) else start_s


def _has_no_date(sac: Sac) -> bool:
    year, day, hour = (sac.numbers.get(name, 0) for name in ("nzyear", "nzjday", "nzhour"))
    return year <= 1970 or ((year, day) == (2000, 1) and hour in (0, 12))


def _channel(sac: Sac) -> str:
    return sac.texts.get("kcmpnm", "").upper()


def _labelled_components(sac: Sac, path: PurePath) -> str | None:
    """Both stations' components, from kcmpnm, the file's name or one of its folders."""
    channel = _channel(sac)
    if found := _TWO_CHANNELS.fullmatch(channel):
        return "".join(found.groups())
    if re.fullmatch(rf"{_LETTERS}[-_]?{_LETTERS}", channel):
        return channel[0] + channel[-1]
    words = re.split(r"[-_.]", path.name)
    letters = [m[1] for word in words if (m := re.fullmatch(_CHANNEL, word))]
    if len(letters) == 2:
        return "".join(letters)
    # A first word may be a network, such as ZZ or TT.
    leading = re.findall(r"^(\w\w)[-_]", path.name)
    for word in [*words[-2:], *leading, *path.parts[-2:-4:-1]]:
        if re.fullmatch(rf"{_LETTERS}{{2}}", word) and word != sac.texts.get("knetwk"):
            return word
    return None


def _components(sac: Sac, path: PurePath, notes: list[str]) -> str:
    components = _labelled_components(sac, path) or 2 * _channel(sac)[-1:]
    if not components:
        notes.append("it names no components, so they are taken as ZZ; kcmpnm can name others")
    elif not re.fullmatch(rf"{_LETTERS}{{2}}", components):
        raise NotImported(
            f"a correlation of the components {components}; rotate it to Z, N and E or to Z, R "
            "and T, and put both letters in kcmpnm"
        )
    return components or "ZZ"


def _names_in(path: PurePath) -> tuple[_Codes, _Codes] | None:
    """The two stations that the file's name or its folder's gives, as A_B or with networks."""
    for name in (re.sub(r"(?i)\.sac(_s)?$", "", path.name), path.parent.name):
        if prefix := _PREFIX.match(name):
            name = name[prefix.end() :]
        words = [word.split(".") for word in re.split(r"[-_]+", name)]
        words = [word for word in words if not re.fullmatch(_CHANNEL, ".".join(word))]
        while len(words) > 2 and _OTHER_WORDS.fullmatch(words[-1][0]):
            words.pop()
        while len(words[-1:] and words[-1]) > 1 and _OTHER_WORDS.fullmatch(words[-1][-1]):
            words[-1].pop()
        if len(words) in (3, 5) and _OTHER_WORDS.fullmatch(words[0][0]):
            words.pop(0)
        if len(words) == 4 and all(len(word) == 1 for word in words):
            words = [words[0] + words[1], words[2] + words[3]]
        if len(words) == 2 and all(len(word) == 1 or len(word[0]) <= 2 for word in words):
            first, second = ((w[0], w[1]) if len(w) > 1 else ("", w[0]) for w in words)
            if first[1] and second[1]:
                return first, second
    return None


def _codes(text: str, network: str) -> _Codes:
    found = re.fullmatch(r"(\w{1,2})[._]([^._]+)(\..*)?", text)
    return (found[1], found[2]) if found else (network, text)


def _source_codes(sac: Sac) -> _Codes:
    network = sac.texts.get("kuser0", "")
    name = sac.texts.get("kevnm", "") + sac.texts.get("kevnm2", "")
    return _codes(name, network if len(network) <= 2 else "")


def _stations(sac: Sac, path: PurePath) -> tuple[Header, Header, bool]:
    """Also returns whether the file's name has them in the other order."""
    is_turned = False
    source_at, receiver_at = sac.position("ev"), sac.position("st")
    source = _source_codes(sac)
    receiver = _codes(sac.texts.get("kstnm", ""), sac.texts.get("knetwk", ""))
    if names := _names_in(path):
        first, second = names
        is_turned = receiver[1] == first[1] != second[1] and source[1] in ("", second[1])
        is_turned = is_turned and bool(source_at or receiver_at or source[1])
        if is_turned:
            first, second = second, first
        if not source[1]:
            source, receiver = first, (receiver if receiver[1] == second[1] else second)
        if (source[1], receiver[1]) == (first[1], second[1]):
            source = (source[0] or first[0], source[1])
            receiver = (receiver[0] or second[0], receiver[1])
    if source_at and "evel" in sac.numbers:
        source_at = replace(source_at, elevation_m=sac.numbers["evel"])
    return (
        _header((source[0] or receiver[0], source[1]), source_at),
        _header(receiver, receiver_at),
        is_turned,
    )


def _header(codes: _Codes, position: Position | None) -> Header:
    if codes[1]:
        return Header(*codes, position, None)
    if position is None:
        raise BadFileError(
            "this correlation does not name both stations; set kevnm and kstnm, or name the "
            "file NET.STA_NET.STA.sac"
        )
    return Header(codes[0], f"{position.latitude:+.5f}{position.longitude:+.5f}", position, None)
