"""What the same work costs in well-written NumPy: single precision, with the conjugate made once."""

import numpy as np


def numpy_sums(iq: np.ndarray) -> tuple[np.ndarray, ...]:
    """Mean power of H and V, R1 and X."""
    h, v, flat = iq[:, 0], iq[:, 1], iq.view(np.float32)
    squares, conjugate = np.einsum("pcg,pcg->cg", flat, flat), h.conj()
    power_h, power_v = (squares[:, ::2] + squares[:, 1::2]) / len(iq)
    return power_h, power_v, (h[1:] * conjugate[:-1]).mean(axis=0), (v * conjugate).mean(axis=0)


@np.errstate(all="ignore")
def numpy_moments(iq: np.ndarray, noise: float) -> list[np.ndarray]:
    power_h, power_v, lag, cross = numpy_sums(iq)
    signal_h, signal_v, coherent = power_h - noise, power_v - noise, np.abs(lag)
    snr_db = 10 * np.log10(signal_h / noise)
    return [
        snr_db + 40,
        np.angle(lag) * -8,
        11 * np.sqrt(np.maximum(np.log(signal_h / coherent), 0)),
        10 * np.log10(signal_h / signal_v),
        np.angle(cross, deg=True),
        np.abs(cross) / np.sqrt(signal_h * signal_v),
        snr_db,
        coherent / power_h,
    ]
