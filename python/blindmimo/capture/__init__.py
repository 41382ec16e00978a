"""Recordings on disk: one reader for every format, in constant memory."""
