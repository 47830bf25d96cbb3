"""The files whose layout co2watch defines."""
