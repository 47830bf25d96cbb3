"""From spectra to profiles."""
