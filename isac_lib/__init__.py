"""Certified joint fronthaul compression and beamforming for networked ISAC (arXiv:2408.08057)."""

from isac_lib.problem import Problem
from isac_lib.scenario import Scenario
from isac_lib.settings import ChannelDrops, problem_from_channels
from isac_lib.solution import ConvergenceError, Solution, Step
from isac_lib.units import from_db, from_dbm, to_db, to_dbm
