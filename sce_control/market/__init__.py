"""Agents, meter data, equilibria and duality."""
