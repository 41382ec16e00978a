"""The demodulators, between which the controller chooses for each burst."""
