"""Matches streams to transmitters. Blind decoding leaves their order and rotation open."""

import numpy as np
from scipy.optimize import linear_sum_assignment


def best_labelling(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each transmitter's stream and rotation, from scores (..., stream, rotation, transmitter)."""
    *lead, count, _, _ = scores.shape
    scores = np.nan_to_num(scores.reshape(-1, *scores.shape[-3:]), posinf=0, neginf=0)
    tables = scores.max(axis=2).swapaxes(1, 2)
    order = np.array([linear_sum_assignment(table, maximize=True)[1] for table in tables], int)
    order = order.reshape(-1, count)
    rotations = np.take_along_axis(scores.argmax(axis=2), order[:, None, :], axis=1)
    return order.reshape(*lead, count), rotations.reshape(*lead, count)
