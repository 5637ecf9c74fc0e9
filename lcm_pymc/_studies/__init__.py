"""Simulation, and analyses repeated over many data sets."""
