"""Finds what a capture holds, with nothing told."""
