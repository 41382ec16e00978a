"""Simulated channels, and the counting of errors."""
