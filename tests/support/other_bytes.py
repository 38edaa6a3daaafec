"""TsArchive and RadarKit files packed by hand from the formats' offsets."""

import struct

import numpy as np

from producers.formats.sigmet import high_snr_table, legacy_table


def tsarchive_parts(block, *, legacy=False, marker="rvp8", info=None, pulse=None, burst=2):
    """The info block, then one part per pulse. A value of None leaves a key out; an array has one for each pulse."""
    table = (legacy_table if legacy else high_snr_table)() * 10 ** (6 / 20)
    order = np.argsort(table)
    midpoints = (table[order][1:] + table[order][:-1]) / 2

    def text(kind, keys):
        lines = "".join(f"{key}={value}\n" for key, value in keys.items() if value is not None)
        return f"{marker}{kind} start\n{lines}{marker}{kind} end\n".encode()

    keys = {"iMajorMode": 0, "iPolarization": 3, "sSiteName": "HAND", "fDBzCalib": -40, "fSyClkMHz": 72}
    keys |= {"fWavelengthCM": 10, "fSaturationDBM": 6, "fRangeMaskRes": 250, "fNoiseDBm": "-80 -80"}
    parts = [text("PulseInfo", keys | {"iRangeMask": "65528" + " 65535" * 20} | (info or {}))]
    for n, (record, samples) in enumerate(zip(block.pulses, block.samples(), strict=True)):
        own = {key: value[n] if np.ndim(value) else value for key, value in (pulse or {}).items()}
        values = np.concatenate([np.ones((len(samples), burst), np.complex64), samples], axis=1).view(np.float32)
        seconds, nanoseconds = divmod(int(record["time_ns"]), 10**9)
        keys = {"iMSecUTC": nanoseconds // 10**6, "iTimeUTC": seconds, "iPrevPRT": round(float(record["prt_s"]) * 72e6)}
        keys |= {"iSeqNum": record["sequence"], "iNumVecs": values.shape[1] // 2, "iVIQPerBin": len(samples)}
        keys |= {
            key: round(float(record[name]) * 65536 / 360) % 65536
            for key, name in (("iAz", "azimuth_deg"), ("iEl", "elevation_deg"))
        }
        codes = order[np.searchsorted(midpoints, values)].astype("<u2")
        parts.append(text("PulseHdr", keys | own) + codes.tobytes())
    return parts


def radarkit_parts(block, version=8, *, waveform=None, data_type=2, kind=3, groups=1, z_cal=-20.0, markers=33):
    """The file header, then one part per pulse."""
    header = bytearray(4096)
    desc, config = (132, 1204) if version == 5 else (256, 1328)
    prt, noise = {5: (533, 641), 8: (36, 148)}.get(version, (20, 132))
    fields = [(0, "11s", b"RadarKit/IQ"), (128, "I", version), (2645 if version == 5 else 132, "B", data_type)]
    fields += [(desc + 8, "H", 1), (desc + 164, "f4s", 0.1, b"HAND"), (config + prt, "f", 1e-3)]
    for offset, code, *values in [*fields, (config + noise, "4f", 1e-8, 1e-8, z_cal, z_cal)]:
        struct.pack_into("<" + code, header, offset, *values)
    if version >= 6 if waveform is None else waveform:
        head = bytearray(512)
        struct.pack_into("<BII", head, 0, groups, 1, kind)
        head[153 : 153 + groups] = [1] * groups
        header += head + bytes(groups * (64 + 12))
    parts = [bytes(header)]
    size, marker_at, angles_at = (192, 44, 88) if version >= 7 else (106, 40, 86)
    for record, samples, marker in zip(
        block.pulses, block.samples(), np.broadcast_to(markers, len(block)), strict=True
    ):
        head = bytearray(size)
        struct.pack_into("<Q24xII", head, 0, record["sequence"], block.gates.count, block.gates.count)
        struct.pack_into("<I", head, marker_at, marker)
        struct.pack_into("<qq", head, 48, *divmod(int(record["time_ns"]) // 1000, 10**6))
        struct.pack_into("<3f", head, angles_at, 250, record["elevation_deg"], record["azimuth_deg"])
        parts.append(bytes(head) + samples.conj().tobytes())
    return parts
