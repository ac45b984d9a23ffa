"""Observations with a known true spectrum."""

from drengine.simulate.observation import simulate_observation
from drengine.simulate.scan import simulate_scan
from drengine.simulate.source import Simulation

__all__ = ["Simulation", "simulate_observation", "simulate_scan"]
