"""The release. Importing it from the package itself would tie a module to all the others."""

__version__ = "0.1.0"
