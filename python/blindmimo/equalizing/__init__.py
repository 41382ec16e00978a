"""A blind space-time equaliser: acquisition, then tracking with soft cancellation."""
