"""Blind decoding of OFDM frames."""
