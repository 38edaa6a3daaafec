"""IWRF packets to blocks of pulses."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from pydantic import ValidationError

from pipeline.errors import UnsupportedError
from pipeline.model import iwrf
from pipeline.model.pulses import Marker, PulseBlock, Scan, blank_pulses
from pipeline.model.radar import MAX_GATES, Gates
from producers.formats.contents import Plain
from producers.formats.findings import Findings, FormatError
from producers.formats.inference.interpreter import Interpreter
from producers.formats.inference.runs import NO_RADAR, PHASES, Phase, Run, Stated, Wording
from producers.formats.iwrf.metadata import MAX_PHASE_DEG, Metadata, stated
from producers.formats.iwrf.packets import HEADER_BYTES, SHAPE_BYTES, Framer, Packet
from producers.formats.iwrf.steady import Pulses, SteadyRun
from producers.formats.memory import BLOCK_BYTES
from producers.formats.records import CHUNK_BYTES, Readable
from producers.formats.sigmet import high_snr_table

MAX_TX_DEG = 65536 * 360 / 256  # LROSE scales a 16-bit angle as if it had 8 bits

_WORDING = Wording(mode="xmit_rcv_mode", flag="hv_flag")
_OWN_MARKERS = int(Marker.RAY_START | Marker.RAY_END | Marker.UNNUMBERED)
_TURN_BYTES = slice(188, 192)  # burst_arg_diff of the first channel
_GLANCE_BYTES = 2**17  # enough for the framer to pass some metadata and find the next run
_PULSE_LAYOUTS = {order: iwrf.LAYOUTS[iwrf.PULSE].newbyteorder(order) for order in ("<", ">")}
_SCALARS = {iwrf.FL32: "f4", iwrf.SCALED_SI16: "i2", iwrf.DBM_PHASE_SI16: "i2", iwrf.SIGMET_FL16: "u2"}
_SCALARS[iwrf.SCALED_SI32] = "i4"
_SCANS = np.zeros(18, np.uint8)
_SCANS[[1, 8, 15]], _SCANS[[3, 9, 14, 16]], _SCANS[12] = Scan.PPI, Scan.RHI, Scan.STILL
_EVENTS = {
    "end_of_sweep": Marker.SWEEP_END,
    "end_of_volume": Marker.VOLUME_END,
    "start_of_sweep": Marker.SWEEP_START,
    "start_of_volume": Marker.VOLUME_START,
}


def read_iwrf(
    file: Readable,
    findings: Findings,
    metadata: Metadata | None = None,
    polarization: str = "auto",
    block_bytes: int = BLOCK_BYTES,
) -> Iterator[PulseBlock]:
    parser = Parser(findings, metadata, polarization=polarization)
    size = most = min(CHUNK_BYTES, block_bytes)
    while chunk := file.read(size):
        yield from parser.feed(chunk)
        size = min(2 * size, most)
        if isinstance(file, Plain) and parser.is_in_steady_run():
            yield from parser.read_on(file, block_bytes)
            size = min(_GLANCE_BYTES, most)
    yield from parser.feed(b"", final=True)


class Parser:
    def __init__(
        self, findings: Findings, metadata: Metadata | None = None, *, live: bool = False, polarization: str = "auto"
    ) -> None:
        """`polarization` is the setting `input.polarization`."""
        self._findings, self._live, self._polarization = findings, live, polarization
        self._framer = Framer(findings, live=live)
        self._steady, self._key = SteadyRun(), object()  # the last pulses, and their shape
        self._interpreter = Interpreter(findings, _WORDING, polarization, live=live)
        self._metadata = metadata or Metadata()
        self._layout: tuple[object, Stated, Gates] | None = None
        self._radar_id: int | None = None
        self._noticed = 0  # markers from event packets, for the next pulse

    def feed(self, data: bytes, *, final: bool = False) -> Iterator[PulseBlock]:
        run: list[Packet] = []
        run_key: object = None
        for packet in self._framer.feed(data, final=final):
            if packet.kind not in iwrf.LAYOUTS or packet.kind == iwrf.SYNC:
                continue
            for key, part in _by_shape(packet) if packet.kind == iwrf.PULSE else [(None, packet)]:
                if run and key != run_key:
                    yield from self._block(_joined(run), run_key)
                    run = []
                if key is None:
                    self._take_metadata(part)
                else:
                    run.append(part)
                    run_key = self._key = key
                    self._steady.note(part.order, part.offset, part.rows())
        if run:
            yield from self._block(_joined(run), run_key)
        if final:
            yield from self.flush()

    def is_in_steady_run(self) -> bool:
        return self._framer.stands_at(self._steady.end) and self._steady.is_promising()

    def read_on(self, file: Plain, block_bytes: int) -> Iterator[PulseBlock]:
        """The rest of a steady run, past the framer. Leaves the file where `feed` must go on."""
        for pulses in self._steady.read_on(file, block_bytes):
            file.seek(self._steady.end)
            self._framer.resume(self._steady.end)
            yield from self._block(pulses, self._key)

    def flush(self) -> Iterator[PulseBlock]:
        """The pulses that were held back to judge their mode by."""
        return self._interpreter.flush()

    def _take_metadata(self, packet: Packet) -> None:
        layout = iwrf.LAYOUTS[packet.kind].newbyteorder(packet.order)  # type: ignore[arg-type]
        record = np.frombuffer(bytes(packet.data[: layout.itemsize]), layout)[0]
        if packet.kind == iwrf.EVENT:
            events = sum(marker for field, marker in _EVENTS.items() if record[field] == 1)
            # What ended did so before the next pulse, which therefore starts something.
            self._noticed |= (events | events << 2) & (Marker.SWEEP_START | Marker.VOLUME_START)
        else:
            if packet.kind == iwrf.STATUS:
                self._metadata.take_status(bytes(packet.data[layout.itemsize :]))
            else:
                self._metadata.update(packet.kind, record)
            self._layout = None

    def _block(self, run: Pulses, key: object) -> Iterator[PulseBlock]:
        if self._live and iwrf.RADAR_INFO not in self._metadata:
            self._findings.note("passing over pulses until the server sends radar_info")
            return
        headers = run.headers.view(_PULSE_LAYOUTS[run.order])[:, 0]
        try:
            scalar, shape = _sample_layout(headers[0], run)
            if self._layout is None or self._layout[0] != key:
                self._layout = (key, self._mode(headers[0]), self._gates(headers[0]))
        except FormatError as error:
            self._findings.damage(run.offset, run.size, str(error))
            return
        except UnsupportedError as error:
            self._interpreter.refuse(error)
            return
        _, mode, gates = self._layout

        end = scalar.itemsize * shape[0] * shape[1] * 2
        raw = run.bodies[:, :end].view(scalar).reshape(len(headers), *shape, 2)[:, :2]
        saturation_dbm, burst_gates = self._metadata.sigmet_saturation_dbm(), shape[1] - gates.count
        with np.errstate(all="ignore"):  # damaged values become NaN, which the integrator leaves out
            pulses = self._pulses(headers)
            iq = _decode(raw[:, :, burst_gates:], headers, saturation_dbm)
            burst_deg = None
            if mode.phase != Phase.COHERED:
                burst_deg = _burst_deg(raw[:, :, :burst_gates], headers, saturation_dbm)
            phases = None
            if not self._metadata.is_own:  # our recordings hold ψ in burst_arg, and are never cohered
                turn_deg = run.headers[:, _TURN_BYTES].copy().view(run.order + "f4")[:, 0]
                phases = _phases(headers, turn_deg, burst_deg)
        block = PulseBlock(NO_RADAR, gates, pulses, iq, self._metadata.stream)
        yield from self._interpreter.push(Run(mode, block, headers["hv_flag"], burst_deg, phases))

    def _mode(self, header: np.void) -> Stated:
        radar_id = max(0, int(header["radar_id"]))
        if self._radar_id not in (None, radar_id):
            raise FormatError(f"pulses of a second radar (radar_id {radar_id})")
        mode = self._metadata.mode(header, self._findings, self._polarization)
        self._radar_id = radar_id
        return mode

    def _gates(self, header: np.void) -> Gates:
        first_m, spacing_m = (
            stated(header[field]) or self._metadata.number(iwrf.PROCESSING, field)
            for field in ("start_range_m", "gate_spacing_m")
        )
        try:
            return Gates(count=int(header["n_gates"]), first_m=first_m or 0, spacing_m=spacing_m or 0)
        except ValidationError:
            raise FormatError("pulses without a usable gate spacing or first range") from None

    def _pulses(self, headers: np.ndarray) -> np.ndarray:
        pulses = blank_pulses(len(headers))
        pulses["sequence"] = headers["pulse_seq_num"]
        pulses["time_ns"] = np.clip(headers["time_secs"], -10, 8 * 10**9) * 10**9 + headers["time_nano_secs"]
        pulses["azimuth_deg"], pulses["elevation_deg"] = headers["azimuth"], headers["elevation"]
        stated_prt_s = (self._metadata.number(iwrf.PROCESSING, "prt_usec") or 0) / 1e6
        pulses["prt_s"] = np.where(headers["prt"] > 0, headers["prt"], stated_prt_s)
        pulses["scale"] = headers["scale"]
        pulses["scan"] = _SCANS.take(headers["scan_mode"], mode="clip")
        fixed_deg = np.where(pulses["scan"] == Scan.RHI, headers["fixed_az"], headers["fixed_el"])
        pulses["fixed_angle_deg"] = np.where(fixed_deg == iwrf.MISSING, np.nan, fixed_deg)
        pulses["sweep"], pulses["volume"] = np.maximum(headers["sweep_num"], -1), np.maximum(headers["volume_num"], -1)
        between = (headers["antenna_transition"] == 1) * int(Marker.BETWEEN_SWEEPS)
        pulses["markers"] = np.maximum(headers["event_flags"], 0) & 15 | between
        if self._metadata.has_own_markers:
            pulses["markers"] |= (headers["status"] & _OWN_MARKERS).astype(np.uint8)
        pulses["markers"][0] |= int(self._noticed)
        self._noticed = 0
        return pulses


def _phases(headers: np.ndarray, turn_deg: np.ndarray, burst_deg: np.ndarray | None) -> np.ndarray:
    """The burst gates of cohered pulses are cohered too, so their phase can only be in burst_arg."""
    phases = np.empty(len(headers), PHASES)
    tx_deg = headers["tx_phase_deg"]
    phases["tx_deg"] = np.where((tx_deg >= -MAX_PHASE_DEG) & (tx_deg <= MAX_TX_DEG), tx_deg, np.nan)
    measured_deg = headers["burst_arg"][:, 0] if burst_deg is None else burst_deg[:, 0]
    for name, values in (("burst_deg", measured_deg), ("turn_deg", turn_deg)):
        phases[name] = np.where(abs(values) <= MAX_PHASE_DEG, values, np.nan)
    return phases


def _burst_deg(raw: np.ndarray, headers: np.ndarray, saturation_dbm: float) -> np.ndarray:
    """(pulse, channel): the phase of the last burst gate in `raw`; without one, the first channel's burst_arg."""
    if not raw.shape[2]:
        stated_deg = headers["burst_arg"][:, :1]
        return np.where(abs(stated_deg) <= MAX_PHASE_DEG, stated_deg, np.nan).repeat(raw.shape[1], axis=1)
    burst = _decode(raw[:, :, -1:], headers, saturation_dbm)[:, :, 0]
    if burst.dtype == np.int16:
        burst = (burst[..., 0] + 1j * burst[..., 1]) * headers["scale"][:, None]
    return np.angle(burst, deg=True)


def _by_shape(pulses: Packet) -> Iterator[tuple[object, Packet]]:
    """Parts, each with a key that is equal for pulses that can share a block."""
    shapes = pulses.rows()[:, SHAPE_BYTES]
    changes = (np.flatnonzero((shapes[1:] != shapes[:-1]).any(axis=1)) + 1).tolist() if pulses.repeats > 1 else []
    for start, stop in pairwise([0, *changes, pulses.repeats]):
        yield (pulses.order, pulses.length, shapes[start].tobytes()), pulses.part(start, stop)


def _joined(run: list[Packet]) -> Pulses:
    headers = np.concatenate([packet.rows()[:, :HEADER_BYTES] for packet in run])
    bodies = np.concatenate([packet.rows()[:, HEADER_BYTES:] for packet in run])
    return Pulses(run[0].order, run[0].offset, headers, bodies)


def _sample_layout(header: np.void, run: Pulses) -> tuple[np.dtype, tuple[int, int]]:
    """The scalar type, and the channels and gates stored, burst gates included."""
    encoding, channels, gates = int(header["iq_encoding"]), int(header["n_channels"]), int(header["n_gates"])
    burst = max(0, int(header["n_gates_burst"]))
    if encoding not in _SCALARS:
        raise FormatError(f"pulses with the unknown iq_encoding {encoding}")
    if not (1 <= channels <= 4 and 1 <= gates <= MAX_GATES):
        raise FormatError(f"pulses with {channels} channels of {gates} gates (the limits are 4 and {MAX_GATES})")
    scalar = np.dtype(run.order + _SCALARS[encoding])
    if HEADER_BYTES + 2 * channels * (gates + burst) * scalar.itemsize > run.length:
        raise FormatError("pulses shorter than their gate count")
    return scalar, (channels, gates + burst)


def _decode(raw: np.ndarray, headers: np.ndarray, saturation_dbm: float) -> np.ndarray:
    encoding = headers["iq_encoding"][0]
    if encoding == iwrf.FL32:
        return np.ascontiguousarray(raw, np.float32).view(np.complex64)[..., 0]
    scale, offset = (headers[field].astype(np.float32)[:, None, None, None] for field in ("scale", "offset"))
    if encoding == iwrf.SCALED_SI16 and not offset.any():
        return np.ascontiguousarray(raw, np.int16)
    if encoding == iwrf.SIGMET_FL16:
        values = high_snr_table().take(raw) * np.float32(10 ** (saturation_dbm / 20))
    elif encoding == iwrf.DBM_PHASE_SI16:
        amplitude = np.exp((raw[..., :1] * scale + offset) * np.float32(np.log(10) / 20))
        phase = raw[..., 1:] * np.float32(np.pi / 32767)
        values = amplitude * np.concatenate([np.cos(phase), np.sin(phase)], axis=-1)
    else:
        values = raw * scale + offset
    return np.ascontiguousarray(values, np.float32).view(np.complex64)[..., 0]
