"""The names that programs import from here. They are defined in `headroom` and `infeasible`."""

from isac_lib.headroom import least_dl_bits, least_ul_bits, sensing_ceiling, user_headroom_db
from isac_lib.infeasible import InfeasibleError

__all__ = [
    "InfeasibleError",
    "least_dl_bits",
    "least_ul_bits",
    "sensing_ceiling",
    "user_headroom_db",
]
