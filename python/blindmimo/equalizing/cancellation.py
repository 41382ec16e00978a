"""MMSE equalisation with soft interference cancellation, in the frequency domain.

The first pass is the linear MMSE equaliser. Each later pass cancels the other symbols by what is
known of them, as Gaussian messages (expectation propagation; Minka, 2001).
"""

import numpy as np
import scipy.fft

from .noise import NoiseModel

LEAST_VARIANCE = 1e-4
DAMPING = 0.2


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """Of (n, n, bins) positive definite matrices, by Gauss-Jordan on all bins at once."""
    out = matrices.copy()
    for pivot in range(len(out)):
        column = out[:, pivot].copy()
        out[:, pivot] = 0
        out[pivot, pivot] = 1
        row = out[pivot] / np.maximum(column[pivot].real, 1e-3)
        out -= column[:, None] * row
        out[pivot] = row
    return out


class Canceller:
    """One window of samples, y = taps * x + noise. Its first and last few symbols are spoilt.

    Attributes:
        prior, prior_var: (streams, count) and (streams,): the message about x.
    """

    def __init__(self, samples: np.ndarray, taps: np.ndarray, noise: NoiseModel) -> None:
        count, reach = samples.shape[1], taps.shape[2] // 2
        white = noise.whiten_taps(taps)
        circular = np.zeros((*white.shape[:2], count), np.complex64)
        circular[..., np.arange(white.shape[2]) - reach] = white
        response = scipy.fft.fft(circular)
        adjoint = response.conj()
        self._gram = (adjoint[:, :, None] * response[:, None]).sum(axis=0)
        self._matched = (adjoint * scipy.fft.fft(noise.whiten(samples))[:, None]).sum(axis=0)
        self.prior = np.zeros((taps.shape[1], count), np.complex64)
        self.prior_var = np.ones(taps.shape[1])
        self._damping = 0.0

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        """Unbiased estimates of x that owe nothing to its own prior, and their variances."""
        precision = np.diag(1 / self.prior_var).astype(np.float32)
        inverse = _inverse(self._gram + precision[:, :, None])
        error = self._matched
        if self._damping:  # there is a prior
            error = error - (self._gram * scipy.fft.fft(self.prior)).sum(axis=1)
        self._step = scipy.fft.ifft((inverse * error).sum(axis=1))
        gram = self._gram.swapaxes(0, 1).reshape(len(inverse), -1)
        self._gain = (inverse.reshape(len(gram), -1) @ gram.T).astype(complex) / error.shape[1]
        gain = self._gain.diagonal().real.clip(1e-7, 1 - 1e-6)
        z = self.prior + self._step / gain[:, None].astype(np.float32)
        return z, self.prior_var * (1 / gain - 1)

    def joint(self) -> tuple[np.ndarray, np.ndarray]:
        """The last `solve` with no prior on any stream at that instant, and its covariance."""
        identity = np.eye(len(self._gain))
        unbias = np.linalg.inv(self._gain + 1e-7 * identity)
        covariance = (unbias - identity) * self.prior_var
        z = self.prior + unbias.astype(np.complex64) @ self._step
        return z, (covariance + covariance.conj().T) / 2

    def learn(self, z: np.ndarray, z_var: np.ndarray, mean: np.ndarray, var: np.ndarray) -> None:
        """Takes the posterior `mean` and `var` given `z`, less what `z` itself said."""
        damping, self._damping = self._damping, DAMPING
        share = np.minimum(var / z_var, 0.9)
        weight = share[:, None].astype(np.float32)
        prior, prior_var = (mean - weight * z) / (1 - weight), var / (1 - share)
        self.prior = prior + np.float32(damping) * (self.prior - prior)
        self.prior_var = np.maximum(
            prior_var + damping * (self.prior_var - prior_var), LEAST_VARIANCE
        )
