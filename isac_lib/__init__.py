"""Certified joint fronthaul compression and beamforming for networked ISAC (arXiv:2408.08057).

>>> from isac_lib import Scenario, solve
>>> solution = solve(Scenario(sensing_sinr_db=15).draw(seed=0))
"""

import sys
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from isac_lib import limits as limits
from isac_lib.batch import Batch, solve_batch
from isac_lib.headroom import least_dl_bits, least_ul_bits, sensing_ceiling, user_headroom_db
from isac_lib.infeasible import InfeasibleError
from isac_lib.maximum import maximise
from isac_lib.methods import solve
from isac_lib.model import receive_filter, steering_vector
from isac_lib.problem import Problem
from isac_lib.scenario import Scenario
from isac_lib.settings import ChannelDrops, problem_from_channels
from isac_lib.solution import ConvergenceError, Maximum, Solution, Step
from isac_lib.units import from_db, from_dbm, to_db, to_dbm
from isac_lib.verdict import Verdict, verify

if TYPE_CHECKING:
    from isac_lib.explorer import explore as explore
    from isac_lib.files import load_channels, load_result, save_result
    from isac_lib.link.detection import detect, detection_probability
    from isac_lib.link.simulation import simulate
    from isac_lib.plots.comparison import plot_power_cdf
    from isac_lib.plots.curves import plot_sweep
    from isac_lib.relaxation import relax
    from isac_lib.sweeps.run import sweep
    from isac_lib.sweeps.summary import summarise

__version__ = "0.1.0"

# Loaded on first use, so that solving needs no pandas, matplotlib or cvxpy.
_LAZY = {
    "detect": "link.detection",
    "detection_probability": "link.detection",
    "explore": "explorer",
    "load_channels": "files",
    "load_result": "files",
    "plot_power_cdf": "plots.comparison",
    "plot_sweep": "plots.curves",
    "relax": "relaxation",
    "save_result": "files",
    "simulate": "link.simulation",
    "summarise": "sweeps.summary",
    "sweep": "sweeps.run",
}

# Without `explore`, which needs the `notebooks` extra and would break `import *` and `help`.
__all__ = [
    "Batch",
    "ChannelDrops",
    "ConvergenceError",
    "InfeasibleError",
    "Maximum",
    "Problem",
    "Scenario",
    "Solution",
    "Step",
    "Verdict",
    "detect",
    "detection_probability",
    "from_db",
    "from_dbm",
    "least_dl_bits",
    "least_ul_bits",
    "load_channels",
    "load_result",
    "maximise",
    "plot_power_cdf",
    "plot_sweep",
    "problem_from_channels",
    "receive_filter",
    "relax",
    "save_result",
    "sensing_ceiling",
    "simulate",
    "solve",
    "solve_batch",
    "steering_vector",
    "summarise",
    "sweep",
    "to_db",
    "to_dbm",
    "user_headroom_db",
    "verify",
]
if not find_spec("cvxpy"):  # it does not exist for every version of Python
    __all__.remove("relax")

# Modules that were released under another path can still be imported by it.
_MOVED = {
    ("isac_lib", "_support"): "checks plausibility threads",
    ("isac_lib.solvers.newton", "general"): "conditions interior_point least_factor",
}
for (_parent, _folder), _names in _MOVED.items():
    for _name in _names.split():
        sys.modules[f"{_parent}.{_name}"] = _module = import_module(f"{_parent}.{_folder}.{_name}")
        setattr(sys.modules[_parent], _name, _module)


def __getattr__(name: str) -> Any:
    if name == "explore" and not find_spec("ipywidgets"):
        raise ModuleNotFoundError(
            'explore needs ipywidgets: run pip install ".[notebooks]" in the project\'s folder',
            name="ipywidgets",
        )
    if name == "relax" and not find_spec("cvxpy"):
        raise ModuleNotFoundError("relax needs cvxpy: run pip install cvxpy", name="cvxpy")
    if name in _LAZY:
        return getattr(import_module(f"isac_lib.{_LAZY[name]}"), name)
    raise AttributeError(f"module 'isac_lib' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
