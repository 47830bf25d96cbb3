"""Thermal-infrared spectra."""
