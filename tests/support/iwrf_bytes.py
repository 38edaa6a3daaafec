"""IWRF packets packed by hand from the format's offsets, sharing nothing with the product's layouts."""

import struct

import numpy as np


def packet(kind, size, fields=(), *, order="<", counter=0, time_ns=0, payload=b""):
    data = bytearray(size)
    struct.pack_into(
        order + "iiqiiqi", data, 0, 0x77770000 + kind, size + len(payload), counter, 1, 0, *divmod(time_ns, 10**9)
    )
    for offset, code, *values in fields:
        struct.pack_into(order + code, data, offset, *values)
    return bytes(data) + payload


def preamble(
    order="<",
    *,
    mode=5,
    phase_mode=1,
    prf_mode=1,
    name=b"HAND",
    noise_dbm=-80.0,
    base_dbz=-40.0,
    platform=0,
    pol_mode=0,
):
    """A mode of None leaves ts_processing out."""
    site = [(56, "3fi", 47.0, 8.0, 500.0, platform), (72, "3f", 1.0, 1.0, 10.0), (192, "32s", name)]
    processing = [(56, "3i", mode, phase_mode, prf_mode), (72, "f", 1000.0), (88, "3f", 1.0, 1000.0, 250.0)]
    processing.append((128, "i", pol_mode))
    calibration = [(116, "4f", *[noise_dbm] * 4), (148, "4f", *[base_dbz] * 4)]
    parts = ((1, 64, [(56, "8s", b"****~~~~")]), (2, 256, site), (5, 256, processing), (8, 512, calibration))
    return b"".join(packet(*part, order=order) for part in parts if mode is not None or part[0] != 5)


def pulse_packets(block, order="<", *, encoding=1, burst=0, offset=0.0, scan_mode=8, extra=()):
    packets = []
    for record, samples in zip(block.pulses, block.samples(), strict=True):
        samples = np.concatenate([np.full((len(samples), burst), 3, np.complex64), samples], axis=1)
        values, scale = samples.view(np.float32), 1.0
        if encoding != 1:
            scale = float(np.abs(values - offset).max()) / {2: 32767, 5: 2**30}[encoding]
            values = np.rint((values - offset) / scale)
        fields = [
            (56, "q4i", record["sequence"], scan_mode, 1, record["volume"], record["sweep"]),
            (80, "7f", -9999, -9999, record["elevation_deg"], record["azimuth_deg"], record["prt_s"], -9999, 1.0),
            (108, "6i", block.gates.count, len(samples), encoding, 3, 0, 1),
            (204, "2fi", scale, offset, burst),
            (224, "i", record["markers"] & 15),
            *extra,
        ]
        payload = values.astype(order + {1: "f4", 2: "i2", 5: "i4"}[encoding]).tobytes()
        stamps = {"counter": int(record["sequence"]) + 10, "time_ns": int(record["time_ns"])}
        packets.append(packet(12, 256, fields, order=order, payload=payload, **stamps))
    return packets


def iwrf_file(path, *blocks, order="<", head=None, **options):
    packets = [one for block in blocks for one in pulse_packets(block, order, **options)]
    path.write_bytes((preamble(order) if head is None else head) + b"".join(packets))
    return path
