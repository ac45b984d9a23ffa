"""Observations with a known true spectrum."""

from drengine.simulate.gifts import simulate_gifts
from drengine.simulate.laser import simulate_laser_scan
from drengine.simulate.observation import simulate_observation
from drengine.simulate.raw import simulate_raw_observation
from drengine.simulate.scan import simulate_scan
from drengine.simulate.sky import SkySource, simulate_sky
from drengine.simulate.source import Simulation
from drengine.simulate.spire import simulate_spire

__all__ = [
    "Simulation",
    "SkySource",
    "simulate_gifts",
    "simulate_laser_scan",
    "simulate_observation",
    "simulate_raw_observation",
    "simulate_scan",
    "simulate_sky",
    "simulate_spire",
]
