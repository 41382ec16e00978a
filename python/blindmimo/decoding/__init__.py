"""From samples at one per symbol to symbols, with the channel or without."""
