"""Which flags to leave out for which use. docs/trust.md gives the reason for each."""

MASKS: dict[str, tuple[str, ...]] = {
    # The power is wrong, or is not that of rain at this gate. RATE copes with attenuation and a doubtful ZDR itself.
    "rain": ("integrator_tail", "range_gradient", "saturated", "low_sqi", "non_weather"),
    # The velocity is noisy, hidden, bent by the clutter filter, or not that of the air at this gate.
    "winds": ("low_snr", "integrator_tail", "clutter", "overlaid", "low_sqi", "non_weather"),
    # ZDR must hold to 0.2 dB and RHOHV to 0.02, which is more than the filters and corrections promise.
    "microphysics": (
        "nbf_zdr",
        "nbf_phidp",
        "nbf_rhohv",
        "low_snr",
        "integrator_tail",
        "range_gradient",
        "saturated",
        "clutter",
        "interference",
        "low_sqi",
        "non_weather",
        "attenuated",
    ),
}
