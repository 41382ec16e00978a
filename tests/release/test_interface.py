"""Programs written against a release keep working: the interface only grows."""

import pytest

from release import surface
from release.stored import each_entry, read


@each_entry(lambda release: [name for name in read(release) if name in surface.SECTIONS])
def test_nothing_is_removed_or_changed(release, name):
    assert surface.broken_promises(read(release)[name], surface.SECTIONS[name]()) == []


def released(y, n_tx, effort="fast", *, seed=0, _private=0): ...


@pytest.mark.parametrize(
    ("later", "is_compatible"),
    [
        (lambda y, n_tx=None, effort="fast", seed=0, *, new=1: 0, True),
        (lambda y, n_tx, effort="best", *, seed=0: 0, False),
        (lambda y, n_tx, effort, *, seed=0: 0, False),
        (lambda y, n_tx, effort="fast": 0, False),
        (lambda y, n_tx, *, effort="fast", seed=0: 0, False),
        (lambda y, n_tx, new=1, effort="fast", *, seed=0: 0, False),
        (lambda y, n_tx, effort="fast", *, new, seed=0: 0, False),
    ],
)
def test_the_comparison_allows_only_additions(later, is_compatible):
    faults = surface.broken_promises(surface.signature(released), surface.signature(later))
    assert (not faults) == is_compatible
