"""The poles of linear systems with delays and clocks, and their paths over a parameter."""
