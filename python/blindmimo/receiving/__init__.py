"""Whole receivers: the front end, bursts, block boundaries and blind decoding, on a stream."""
