"""The built-in link models, which `radio.link` chooses between.

A mode (MODCOD) is a pair of its bits in each symbol and the least SINR that it needs, in dB. We
took the figures from open implementations, and not from the standards themselves.
"""

from simstn import toolkit

# ETSI EN 302 307-1, Table 13: the ideal Es/N0 of normal frames without pilots.
_DVB_S2_MODES = (
    (0.490243, -2.35),  # QPSK 1/4
    (0.656448, -1.24),  # QPSK 1/3
    (0.789412, -0.3),  # QPSK 2/5
    (0.988858, 1.0),  # QPSK 1/2
    (1.188304, 2.23),  # QPSK 3/5
    (1.322253, 3.1),  # QPSK 2/3
    (1.487473, 4.03),  # QPSK 3/4
    (1.587196, 4.68),  # QPSK 4/5
    (1.654663, 5.18),  # QPSK 5/6
    (1.766451, 6.2),  # QPSK 8/9
    (1.788612, 6.42),  # QPSK 9/10
    (1.779991, 5.5),  # 8PSK 3/5
    (1.980636, 6.62),  # 8PSK 2/3
    (2.228124, 7.91),  # 8PSK 3/4
    (2.478562, 9.35),  # 8PSK 5/6
    (2.646012, 10.69),  # 8PSK 8/9
    (2.679207, 10.98),  # 8PSK 9/10
    (2.637201, 8.97),  # 16APSK 2/3
    (2.966728, 10.21),  # 16APSK 3/4
    (3.165623, 11.03),  # 16APSK 4/5
    (3.300184, 11.61),  # 16APSK 5/6
    (3.523143, 12.89),  # 16APSK 8/9
    (3.567342, 13.13),  # 16APSK 9/10
    (3.703295, 12.73),  # 32APSK 3/4
    (3.951571, 13.64),  # 32APSK 4/5
    (4.11954, 14.28),  # 32APSK 5/6
    (4.397854, 15.69),  # 32APSK 8/9
    (4.453027, 16.05),  # 32APSK 9/10
)

# ETSI EN 302 307-2: the modes for normal frames that it adds, as the program pylink lists them.
_DVB_S2X_MODES = (
    (0.567805, -2.03),  # QPSK 13/45
    (0.889135, 0.22),  # QPSK 9/20
    (1.088581, 1.45),  # QPSK 11/20
    (1.647211, 4.73),  # 8APSK 5/9-L
    (1.713601, 5.13),  # 8APSK 26/45-L
    (1.896173, 6.12),  # 8PSK 23/36
    (2.062148, 7.02),  # 8PSK 25/36
    (2.145136, 7.49),  # 8PSK 13/18
    (1.972253, 5.97),  # 16APSK 1/2-L
    (2.10485, 6.55),  # 16APSK 8/15-L
    (2.193247, 6.84),  # 16APSK 5/9-L
    (2.281645, 7.51),  # 16APSK 26/45
    (2.370043, 7.8),  # 16APSK 3/5
    (2.370043, 7.41),  # 16APSK 3/5-L
    (2.458441, 8.1),  # 16APSK 28/45
    (2.524739, 8.38),  # 16APSK 23/36
    (2.635236, 8.43),  # 16APSK 2/3-L
    (2.745734, 9.27),  # 16APSK 25/36
    (2.856231, 9.71),  # 16APSK 13/18
    (3.077225, 10.65),  # 16APSK 7/9
    (3.386618, 11.99),  # 16APSK 77/90
    (3.289502, 11.1),  # 32APSK 2/3-L
    (3.510192, 11.75),  # 32APSK 32/45
    (3.620536, 12.17),  # 32APSK 11/15
    (3.841226, 13.05),  # 32APSK 7/9
    (4.206428, 13.98),  # 64APSK 32/45-L
    (4.338659, 14.81),  # 64APSK 11/15
    (4.603122, 15.47),  # 64APSK 7/9
    (4.735354, 15.87),  # 64APSK 4/5
    (4.933701, 16.55),  # 64APSK 5/6
    (5.163248, 17.73),  # 128APSK 3/4
    (5.355556, 18.53),  # 128APSK 7/9
    (5.06569, 16.98),  # 256APSK 29/45-L
    (5.241514, 17.24),  # 256APSK 2/3-L
    (5.417338, 18.1),  # 256APSK 31/45-L
    (5.593162, 18.59),  # 256APSK 32/45
    (5.768987, 18.84),  # 256APSK 11/15-L
    (5.900855, 19.57),  # 256APSK 3/4
)

# 3GPP TS 38.214, Table 5.1.3.1-1. The SINRs give 10% block errors for code blocks of 2,000 bits,
# and are interpolated in the PDSCH curves of Sionna 2.2.0.
_NR_MODES = (
    (0.4902, -1.6),  # MCS 3
    (0.6016, -1.6),  # MCS 4
    (0.7402, 0.2),  # MCS 5
    (0.877, 1.3),  # MCS 6
    (1.0273, 2.0),  # MCS 7
    (1.1758, 3.5),  # MCS 8
    (1.3262, 3.8),  # MCS 9
    (1.3281, 3.8),  # MCS 10
    (1.4766, 5.4),  # MCS 11
    (1.6953, 5.5),  # MCS 12
    (1.9141, 7.2),  # MCS 13
    (2.1602, 7.3),  # MCS 14
    (2.4062, 9.1),  # MCS 15
    (2.5703, 9.1),  # MCS 16
    (2.5664, 9.2),  # MCS 17
    (2.7305, 10.8),  # MCS 18
    (3.0293, 10.9),  # MCS 19
    (3.3223, 12.7),  # MCS 20
    (3.6094, 12.7),  # MCS 21
    (3.9023, 14.5),  # MCS 22
    (4.2129, 14.6),  # MCS 23
    (4.5234, 16.2),  # MCS 24
    (4.8164, 17.0),  # MCS 25
    (5.1152, 18.0),  # MCS 26
    (5.332, 19.3),  # MCS 27
    (5.5547, 19.8),  # MCS 28
)


class Shannon(toolkit.LinkTable):
    """Shannon's limit: a rate of b bit/s/Hz needs an SINR of 2^b - 1.

    Attributes:
        gap_db: How much more SINR a real modem needs, at every rate.
        roll_off: With it, a band of the width W carries W / (1 + roll_off) symbols in a second.
    """

    def __init__(self, gap_db: float = 0.0, roll_off: float = 0.0) -> None:
        toolkit.check_number("gap_db", gap_db, 0, 100)
        super().__init__(None, gap_db, roll_off)


class DvbS2x(toolkit.LinkTable):
    """The modes of DVB-S2X and DVB-S2, from 0.49 bits in a symbol at -2.35 dB to 5.9 at 19.57 dB.

    The SINRs are the ideal ones for normal frames without pilots. The modes for a very low SNR are
    left out, so every rate up to 0.49 bits in a symbol needs the same SINR.

    Attributes:
        gap_db: How much more SINR a real modem needs, in every mode.
        roll_off: With it, a band of the width W carries W / (1 + roll_off) symbols in a second.
    """

    def __init__(self, gap_db: float = 0.0, roll_off: float = 0.0) -> None:
        toolkit.check_number("gap_db", gap_db, 0, 100)
        super().__init__(_DVB_S2_MODES + _DVB_S2X_MODES, gap_db, roll_off)


class NewRadio(toolkit.LinkTable):
    """The modes of 5G NR up to 64-QAM, from 0.6 bits in a symbol at -1.6 dB to 5.55 at 19.8 dB.

    These are the modes 3 to 28 of the first table for the downlink. Their SINRs are for 10% block
    errors, and may be 1 dB off. The cyclic prefix, the pilots and the control channels take none of
    the rate.

    Attributes:
        gap_db: How much more SINR a real modem needs, in every mode.
        roll_off: With it, a band of the width W carries W / (1 + roll_off) symbols in a second. Use
            it to allow for the overheads.
    """

    def __init__(self, gap_db: float = 0.0, roll_off: float = 0.0) -> None:
        toolkit.check_number("gap_db", gap_db, 0, 100)
        super().__init__(_NR_MODES, gap_db, roll_off)
