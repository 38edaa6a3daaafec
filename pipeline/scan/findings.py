"""What the scan can infer about a stream. Kernels report these as bits, and each is told once."""

COARSE_CLOCK = 1
PRT_IS_NEXT = 2
PRT_UNCHECKED = 4
FOUND_STAGGER = 8
FOUND_DUAL_PRF = 16
BRIDGED_ANGLES = 32
UNKNOWN_ANGLES = 64
RAGGED_GATES = 128

WORDS = {
    COARSE_CLOCK: "the time stamps are coarse, so times within a tick come from the pulse counter and the PRT",
    PRT_IS_NEXT: "by the time stamps, each PRT is the interval to the next pulse; radar.prt_interval overrides this",
    PRT_UNCHECKED: (
        "the time stamps cannot show whether a staggered PRT is the interval before its pulse or the next one. It is "
        "taken as the one before, and VRADH is wrong if it is not; set radar.prt_interval to previous or next"
    ),
    FOUND_STAGGER: "two PRTs alternate, so the pulses are taken as staggered PRT; radar.prt_scheme overrides this",
    FOUND_DUAL_PRF: (
        "runs of two PRTs alternate, so the pulses are taken as dual PRF or batch mode; radar.prt_scheme overrides this"
    ),
    BRIDGED_ANGLES: "some antenna angles are missing, stuck or wild; they are replaced from the pulses around them",
    UNKNOWN_ANGLES: "some pulses have no antenna angle, and none can be inferred; they are skipped and counted",
    RAGGED_GATES: "the number of gates varies within a sweep, which keeps that of its first ray",
}
