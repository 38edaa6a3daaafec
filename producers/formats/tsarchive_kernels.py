"""The loops over a TsArchive's bytes: its text headers to numbers, and its 16-bit codes to samples."""

import numpy as np

from pipeline.kernels.jit import kernel

ABSENT = -(2**62)  # in place of the value of a key that a header lacks

_OPEN_8, _OPEN_TS, _CLOSE_8, _CLOSE_TS, _MARK = (
    np.frombuffer(text, np.uint8)
    for text in (b"rvp8PulseHdr start", b"rvptsPulseHdr start", b"rvp8PulseHdr end", b"rvptsPulseHdr end", b"PulseHdr")
)
_NEWLINE, _SPACE, _TILDE, _MINUS, _ZERO, _NINE, _P = b"\n ~-09P"
_MOST_DIGITS, _MOST_BURST_DIGITS = 12, 5
_BITS_OF_ONE = 127 << 23  # as a float32

i32, f32 = np.int32, np.float32


@kernel
def scan_headers(
    data: np.ndarray,
    keys: np.ndarray,
    key_bytes: np.ndarray,
    sample_bytes: int,
    longest_header: int,
    values: np.ndarray,
    starts: np.ndarray,
) -> int:
    """How many whole pulses with so many bytes of samples begin `data`. It stops at anything but a plain header.

    A row of `keys` is what stands before a number on its line. The first two are the counts of channels and of samples,
    and the last is that of burst samples. Fills `values` (pulse, key), and `starts` with where the samples begin.
    """
    at = 0
    for pulse in range(len(values)):
        row = values[pulse]
        length = _header(data[at : at + longest_header], keys, key_bytes, row)
        if length < 0 or 4 * row[0] * row[1] != sample_bytes or at + length + sample_bytes > len(data):
            return pulse
        starts[pulse] = at + length
        at += length + sample_bytes
    return len(values)


@kernel
def _header(text: np.ndarray, keys: np.ndarray, key_bytes: np.ndarray, row: np.ndarray) -> int:
    """Its length, or -1."""
    burst = len(keys) - 1
    for key in range(len(keys)):
        row[key] = ABSENT
    at = max(_after_line(text, 0, _OPEN_8), _after_line(text, 0, _OPEN_TS))
    while 0 <= at < len(text):
        if text[at] == _CLOSE_8[0]:
            after = max(_after_line(text, at, _CLOSE_8), _after_line(text, at, _CLOSE_TS))
            if after >= 0:
                return after
        end = at
        while end < len(text) and _SPACE <= text[end] <= _TILDE:
            if text[end] == _P and _is_at(text, end, _MARK):
                return -1
            end += 1
        if end == len(text) or text[end] != _NEWLINE:
            return -1
        for key in range(len(keys)):
            size, same = key_bytes[key], 0
            while same < size and text[at + same] == keys[key, same]:  # the newline ends this at the latest
                same += 1
            if same < size:
                continue
            value, digits = _number(text, at + size)
            if key != burst and 1 <= digits <= _MOST_DIGITS:
                row[key] = value
            elif key == burst and 1 <= digits <= _MOST_BURST_DIGITS and text[at + size] != _MINUS:
                row[key] = value if row[key] == ABSENT else row[key]
            break
        at = end + 1
    return -1


@kernel
def _is_at(text: np.ndarray, at: int, word: np.ndarray) -> bool:
    same = 0
    while same < len(word) and at + same < len(text) and text[at + same] == word[same]:
        same += 1
    return same == len(word)


@kernel
def _after_line(text: np.ndarray, at: int, words: np.ndarray) -> int:
    """Where the next line begins, if this one is the words and any spaces; or -1."""
    if not _is_at(text, at, words):
        return -1
    at += len(words)
    while at < len(text) and text[at] == _SPACE:
        at += 1
    return at + 1 if at < len(text) and text[at] == _NEWLINE else -1


@kernel
def _number(text: np.ndarray, at: int) -> tuple[int, int]:
    """The integer that ends a line, and its count of digits, which is 0 if anything else stands there."""
    sign, value, digits = 1, 0, 0
    if text[at] == _MINUS:
        sign = -1
        at += 1
    while _ZERO <= text[at] <= _NINE:
        value = 10 * value + text[at] - _ZERO
        digits += 1
        at += 1
    while text[at] == _SPACE:
        at += 1
    return sign * value, digits if text[at] == _NEWLINE else 0


@kernel
def decode(data: np.ndarray, starts: np.ndarray, burst: int, legacy: bool, gain: np.float32, out: np.ndarray) -> None:
    """Fills `out` (pulse, channel, 2 × gate) with `gain` times the values of the tables in sigmet.py, to the bit."""
    stored_bytes = 2 * out.shape[2] + 4 * burst  # of one channel
    for pulse in range(len(starts)):
        for channel in range(out.shape[1]):
            first = starts[pulse] + channel * stored_bytes
            codes = data[first + 4 * burst : first + stored_bytes].view(np.uint16)
            if legacy:
                _decode_legacy(codes, gain, out[pulse, channel])
            else:
                _decode_high_snr(codes, gain, out[pulse, channel])


@kernel
def _decode_high_snr(codes: np.ndarray, gain: np.float32, values: np.ndarray) -> None:
    """In floats, which are exact here: measured at twice the speed of shifts, and three times that of the table."""
    unit = f32(gain * 2.0**-25)
    for k in range(len(values)):
        code = codes[k]
        sign = f32(i32(code & 0x800))
        linear = f32(i32(code & 0x7FF)) - sign
        power = i32(((code & 0xF000) << 11) + _BITS_OF_ONE).view(np.float32)  # 2 to the exponent
        normal = (linear + f32(2048) - f32(2) * sign) * power
        values[k] = (normal if power > f32(1) else f32(2) * linear) * unit


@kernel
def _decode_legacy(codes: np.ndarray, gain: np.float32, values: np.ndarray) -> None:
    unit = f32(gain * 2.0**-40)
    for k in range(len(values)):
        code = codes[k]
        mantissa = f32(i32(code & 0x3FF)) + f32(1024) - f32(3) * f32(i32(code & 0x400))
        power = i32(((code & 0xF800) << 12) + _BITS_OF_ONE).view(np.float32)
        values[k] = mantissa * power * unit if code else f32(0)
