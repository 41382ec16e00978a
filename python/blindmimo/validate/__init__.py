"""Tests of decoded blocks that need more than the kernels see."""
