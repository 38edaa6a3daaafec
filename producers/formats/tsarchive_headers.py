"""A TsArchive's pulse headers as arrays: one at a time with care, or a run of like ones at once."""

import re

import numpy as np

from pipeline.model.radar import MAX_GATES
from producers.formats.findings import Findings
from producers.formats.records import MOST_PULSES, Head
from producers.formats.tsarchive_kernels import ABSENT, scan_headers

MAX_HEADER_BYTES = 4096
BURST_SAMPLES = 2
VALID, AFTER_LOSS = 1, 2  # bits of a pulse's iFlags

_REQUIRED = ("iVIQPerBin", "iNumVecs", "iSeqNum", "iTimeUTC", "iMSecUTC", "iPrevPRT", "iAz", "iEl")
_DEFAULTS = {"iNanoUTC": -1, "iPolarBits": 0, "iFlags": VALID, "iTxPhase": 0, "RX[0].iBurstArg": 0}
_KEYS = (*_REQUIRED, *_DEFAULTS)
_STATED = np.dtype([(name, "i8") for name in (*_KEYS, "burst")])
_IF_ABSENT = np.array([ABSENT] * len(_REQUIRED) + [*_DEFAULTS.values(), BURST_SAMPLES])
_LEADS = np.array([f"{key}=".encode() for key in _KEYS] + [b"uiqOnce.iLong=9999 "])
_LEAD_BYTES = np.char.str_len(_LEADS).astype(np.int64)

_HEADER = re.compile(rb"rvp(?:8|ts)PulseHdr start *\n([ -~\n]*?)rvp(?:8|ts)PulseHdr end *\n")
_ENDLESS_HEADER = re.compile(rb"rvp(?:8|ts)PulseHdr start *\n[ -~\n]*")
_WANTED = re.compile(rb"^(%b)=(-?\d{1,12}) *$" % "|".join(map(re.escape, _KEYS)).encode(), re.MULTILINE)
_BURST = re.compile(rb"^uiqOnce\.iLong=9999 (\d{1,5}) *$", re.MULTILINE)


def parse(data: memoryview, findings: Findings) -> Head | None:
    """The fields are named by their keys, with `burst` for the count of burst samples."""
    match = _HEADER.match(data)
    if match is None:
        if len(data) == MAX_HEADER_BYTES and _ENDLESS_HEADER.fullmatch(data):
            findings.over_limit(f"a pulse header is over the limit of {MAX_HEADER_BYTES:,} bytes")
        return None
    text = match[1]
    keys = _DEFAULTS | {key.decode(): int(value) for key, value in _WANTED.findall(text)}
    if len(keys) < len(_KEYS):
        return None
    own_burst = _BURST.search(text)
    channels, samples, burst = keys["iVIQPerBin"], keys["iNumVecs"], int(own_burst[1]) if own_burst else BURST_SAMPLES
    if samples > MAX_GATES:
        findings.over_limit(f"a pulse states more gates than the limit of {MAX_GATES:,}")
    if channels > 2:
        findings.over_limit("a pulse states more channels than the limit of 2")
    if channels not in (1, 2) or not burst < samples <= MAX_GATES or b"PulseHdr" in text:
        return None
    fields = np.array([(*(keys[key] for key in _KEYS), burst)], _STATED)
    return Head(fields, keys["iSeqNum"] % 2**32, match.end(), 4 * channels * samples)


def parse_alike(data: np.ndarray, first: Head) -> tuple[np.ndarray, np.ndarray]:
    """The headers of the whole pulses of one shape that begin `data`, and where the samples of each start."""
    most = min(len(data) // first.sample_bytes, MOST_PULSES)
    values, starts = np.empty((most, len(_LEADS)), np.int64), np.empty(most, np.int64)
    leads = _LEADS.view(np.uint8).reshape(len(_LEADS), -1)
    count = scan_headers(data, leads, _LEAD_BYTES, first.sample_bytes, MAX_HEADER_BYTES, values, starts)
    values = np.where(values[:count] == ABSENT, _IF_ABSENT, values[:count])
    headers = values.view(_STATED)[:, 0]
    differs = (values == ABSENT).any(axis=1)
    for name in ("iVIQPerBin", "iNumVecs", "burst"):
        differs |= headers[name] != first.fields[name]
    if differs.any():
        count = int(differs.argmax())
    return headers[:count], starts[:count]


def shape_of(headers: np.ndarray) -> tuple[int, int, int]:
    """Channels; samples in each; and how many of those are the burst's."""
    return headers["iVIQPerBin"].item(0), headers["iNumVecs"].item(0), headers["burst"].item(0)


def times_ns(headers: np.ndarray) -> np.ndarray:
    fraction, nanoseconds = headers["iMSecUTC"], headers["iNanoUTC"]
    fraction_ns = np.where(fraction > 999, fraction, fraction * 10**6)  # LROSE's writer puts nanoseconds there
    return headers["iTimeUTC"] % 2**32 * 10**9 + np.where(nanoseconds // 10**6 == fraction, nanoseconds, fraction_ns)
