import numpy as np
import pytest

import blindmimo
from blindmimo import symbol_error_rate

SENT = blindmimo.simulate("16qam", 3, block_len=200).symbols[0]


def test_order_and_quarter_turns_are_forgiven():
    relabelled = SENT[[2, 0, 1]] * [[1j], [-1], [1]]
    relabelled[1, :6] *= -1
    assert symbol_error_rate(relabelled, SENT, "16qam") == 6 / 600
    assert symbol_error_rate(relabelled, SENT, "16qam", forgive=False) > 0.8


@pytest.mark.parametrize(
    "decoded",
    [
        SENT.conj(),
        SENT.real + 1j * SENT.imag[[1, 2, 0]],
        SENT[[0, 0, 0]],
        SENT * np.repeat([1, -1], 100),
    ],
    ids=["conjugate", "I and Q parted", "one stream thrice", "flip halfway"],
)
def test_nothing_else_is_forgiven(decoded):
    assert symbol_error_rate(decoded, SENT, "16qam") >= 0.45


def test_shapes_must_match():
    with pytest.raises(ValueError, match="one shape"):
        symbol_error_rate(SENT[:2], SENT, "16qam")
