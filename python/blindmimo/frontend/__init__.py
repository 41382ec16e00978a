"""From a radio's samples to one vector a symbol."""
