"""Stationary arrival processes."""
