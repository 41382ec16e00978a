"""Estimators that keep no state, each once. The loops are in lib/sync and lib/init."""
