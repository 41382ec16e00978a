"""Separates any waveforms into clean IQ, with no knowledge of symbols."""
