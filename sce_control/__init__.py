"""Price-capped energy markets and linear systems with limited states, for python-control."""

__version__ = "0.1.0"
