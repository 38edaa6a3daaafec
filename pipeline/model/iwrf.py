"""The IWRF packets and fields that Pulsewise reads or writes, as little-endian NumPy records."""

from typing import Any

import numpy as np

# The ids of the packets.
SYNC = 0x77770001
RADAR_INFO = 0x77770002
PROCESSING = 0x77770005
CALIBRATION = 0x77770008
EVENT = 0x77770009
PULSE = 0x7777000C
STATUS = 0x77770012
RVP8_INFO = 0x77770070

# The range in which any packet's id lies.
FIRST_ID = 0x77770001
LAST_ID = 0x777703E8

PREFIX_BYTES = 56  # the part that all packets share
MISSING = -9999  # in place of a value that is not known
OWN_VERSION = 2  # of what Pulsewise adds, as stated in a status packet
OWN_MARKERS_SINCE = 2  # the version from which a pulse's site-defined `status` holds its markers

PLATFORMS = {"fixed": 1, "vehicle": 2, "ship": 3}  # platform_type

# The values of a pulse's iq_encoding.
FL32 = 1
SCALED_SI16 = 2
DBM_PHASE_SI16 = 3
SIGMET_FL16 = 4
SCALED_SI32 = 5


def _packet(size: int, **fields: tuple[int, Any]) -> np.dtype:
    """A packet of `size` bytes. Each field is given as its offset in bytes and its type."""
    prefix = {"id": (0, "<i4"), "len_bytes": (4, "<i4"), "seq_num": (8, "<i8"), "version_num": (16, "<i4")}
    prefix |= {"radar_id": (20, "<i4"), "time_secs": (24, "<i8"), "time_nano_secs": (32, "<i4")}
    offsets, formats = zip(*(prefix | fields).values(), strict=True)
    return np.dtype({"names": [*prefix, *fields], "formats": formats, "offsets": offsets, "itemsize": size})


LAYOUTS = {
    SYNC: _packet(64, magik=(56, "S8")),
    RADAR_INFO: _packet(
        256,
        latitude_deg=(56, "<f4"),
        longitude_deg=(60, "<f4"),
        altitude_m=(64, "<f4"),
        platform_type=(68, "<i4"),
        beamwidth_deg_h=(72, "<f4"),
        beamwidth_deg_v=(76, "<f4"),
        wavelength_cm=(80, "<f4"),
        radar_name=(192, "S32"),
        site_name=(224, "S32"),
    ),
    PROCESSING: _packet(
        256,
        xmit_rcv_mode=(56, "<i4"),
        xmit_phase_mode=(60, "<i4"),
        prf_mode=(64, "<i4"),
        prt_usec=(72, "<f4"),
        prt2_usec=(76, "<f4"),
        pulse_width_us=(88, "<f4"),
        start_range_m=(92, "<f4"),
        gate_spacing_m=(96, "<f4"),
        pol_mode=(128, "<i4"),
    ),
    CALIBRATION: _packet(
        512,
        wavelength_cm=(56, "<f4"),
        beamwidth_deg_h=(60, "<f4"),
        radar_constant_h=(108, "<f4"),
        radar_constant_v=(112, "<f4"),
        noise_dbm_hc=(116, "<f4"),
        noise_dbm_vc=(124, "<f4"),
        receiver_gain_db_hc=(132, "<f4"),
        receiver_gain_db_vc=(140, "<f4"),
        base_dbz_1km_hc=(148, "<f4"),
        base_dbz_1km_vc=(156, "<f4"),
        zdr_correction_db=(212, "<f4"),
        phidp_rot_deg=(224, "<f4"),
        dbz_correction=(280, "<f4"),
    ),
    EVENT: _packet(
        128,
        start_of_sweep=(56, "<i4"),
        end_of_sweep=(60, "<i4"),
        start_of_volume=(64, "<i4"),
        end_of_volume=(68, "<i4"),
    ),
    PULSE: _packet(
        256,
        pulse_seq_num=(56, "<i8"),
        scan_mode=(64, "<i4"),
        volume_num=(72, "<i4"),
        sweep_num=(76, "<i4"),
        fixed_el=(80, "<f4"),
        fixed_az=(84, "<f4"),
        elevation=(88, "<f4"),
        azimuth=(92, "<f4"),
        prt=(96, "<f4"),
        prt_next=(100, "<f4"),
        pulse_width_us=(104, "<f4"),
        n_gates=(108, "<i4"),
        n_channels=(112, "<i4"),
        iq_encoding=(116, "<i4"),
        hv_flag=(120, "<i4"),
        antenna_transition=(124, "<i4"),
        phase_cohered=(128, "<i4"),
        status=(132, "<i4"),
        n_data=(136, "<i4"),
        iq_offset=(140, ("<i4", 4)),
        burst_arg=(172, ("<f4", 4)),
        scale=(204, "<f4"),
        offset=(208, "<f4"),
        n_gates_burst=(212, "<i4"),
        start_range_m=(216, "<f4"),
        gate_spacing_m=(220, "<f4"),
        event_flags=(224, "<i4"),
        tx_phase_deg=(232, "<f4"),
    ),
    STATUS: _packet(128, xml_len=(56, "<i4")),
    RVP8_INFO: _packet(2048, f_saturation_dbm=(200, "<f4")),
}
