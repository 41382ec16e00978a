"""A user's function as a receiver."""

import hashlib
import importlib
import inspect
import pickle
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..model import Model
from ..modulation import Modulation, get_modulation
from .channels import Scene
from .contender import Contender, Outcome, outcome

SECRETS = {"channel": "channel", "noise_var": "noise"}  # parameters, and their words in the table
OFFERED = (*SECRETS, "modulation", "n_tx", "rng")


def _is_installed(path: Path) -> bool:
    is_standard = path.is_relative_to(sysconfig.get_path("stdlib"))
    is_ours = path.is_relative_to(Path(__file__).parent.parent)
    return is_standard or is_ours or bool({"site-packages", "dist-packages"} & set(path.parts))


def _asked_for(name: str, function: Callable[..., Any]) -> list[str]:
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:  # compiled code may have none
        return []
    if not parameters or parameters[0].kind is inspect.Parameter.KEYWORD_ONLY:
        raise ValueError(f"the receiver {name} must take the samples as its first argument")
    named = [p for p in parameters[1:] if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    for each in named:
        if each.default is each.empty and each.name not in OFFERED:
            raise ValueError(
                f"the receiver {name} has a parameter {each.name!r}, but a sweep can only give it "
                f"the samples, and then by name {', '.join(OFFERED)}"
            )
    # What a partial has bound stays as it is.
    bound = getattr(function, "keywords", {})
    return [each.name for each in named if each.name in OFFERED and each.name not in bound]


def _as_given(modulation: Modulation) -> Any:
    """Its name, or else its points."""
    with suppress(ValueError):
        if get_modulation(modulation.name) == modulation:
            return modulation.name
    points = [c.points_by_label.copy() for c in modulation.constellations]
    return points if len(points) > 1 else points[0]


@contextmanager
def _blamed(name: str, what: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [
            f for f in frames if f.filename[:7] != "<frozen" and not _is_installed(Path(f.filename))
        ]
        place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
        raise ValueError(
            f"the receiver {name} {what}: {type(error).__name__}: {error}{place}"
        ) from error


class OwnReceiver(Contender):
    """Attributes:
    digest: of the user's modules, if it was imported. Work from before an edit is not reused.
    """

    def __init__(self, name: str, function: Callable[..., Any], digest: str = "") -> None:
        self._name, self.digest = name, digest
        self._function: Callable[..., Any] | bytes = function
        self._asks = _asked_for(name, function)
        secrets = [word for each, word in SECRETS.items() if each in self._asks]
        self.told, self.is_blind = " and ".join(secrets) or "nothing", "channel" not in self._asks

    @classmethod
    def imported(cls, name: str) -> "OwnReceiver":
        """From "module:function". The current folder, or one that it names, is searched last."""
        module_name, _, path = name.partition(":")
        parent, _, module_name = module_name.rpartition("/")
        if (folder := str(Path(parent).resolve())) not in sys.path:
            sys.path.append(folder)
        importlib.invalidate_caches()
        with _blamed(name, "cannot be imported"):
            found: Any = importlib.import_module(module_name.removesuffix(".py"))
            source = getattr(found, "__file__", None)
            for part in path.split("."):
                found = getattr(found, part)
        if not callable(found):
            raise ValueError(f"the receiver {name} is no function")
        files = {getattr(module, "__file__", None) for module in list(sys.modules.values())}
        own = {each for each in files if isinstance(each, str) and not _is_installed(Path(each))}
        digest = hashlib.sha256()
        for file in map(Path, sorted(filter(None, own | {source}))):
            digest.update(file.read_bytes() if file.is_file() else b"")
        return cls(name, found, digest.hexdigest())

    @cached_property
    def _pickled(self) -> bytes:
        """With the code of its module, which a worker may lack, if that can be pickled."""
        import cloudpickle

        module = inspect.getmodule(getattr(self._function, "func", self._function))
        if (source := getattr(module, "__file__", None)) and not _is_installed(Path(source)):
            cloudpickle.register_pickle_by_value(module)
            try:
                with suppress(Exception):
                    return cloudpickle.dumps(self._function)
            finally:
                cloudpickle.unregister_pickle_by_value(module)
        with _blamed(self._name, "cannot be sent to other processes, so use one job"):
            return cloudpickle.dumps(self._function)

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self) | {"_function": self._pickled}
        del state["_pickled"]
        return state

    def check(self, model: Model, block_len: int) -> None:
        checks.whole_number("block_len", block_len, 1, checks.MAX_BLOCK_LEN)

    def decide(self, scene: Scene) -> Outcome:
        model, trials = scene.model, scene.trials
        offers = (
            trials.channel,
            trials.noise_var,
            _as_given(model.modulation),
            model.n_tx,
            scene.generator(),
        )
        given = {
            key: offer for key, offer in zip(OFFERED, offers, strict=True) if key in self._asks
        }
        with _blamed(self._name, "cannot be loaded on a worker"):
            packed = self._function
            function = pickle.loads(packed) if isinstance(packed, bytes) else packed
        with _blamed(self._name, "failed"):
            returned = function(trials.y, **given)
            symbols = getattr(returned, "symbols", returned)
            symbols = np.asarray(None if isinstance(symbols, tuple) else symbols)
            ok = np.broadcast_to(getattr(returned, "ok", True), scene.blocks).astype(bool)
        if symbols.shape != trials.symbols.shape or symbols.dtype.kind not in "iufc":
            got = (
                f"the shape {symbols.shape}"
                if symbols.dtype.kind in "iufc"
                else "no array of numbers"
            )
            raise ValueError(
                f"the receiver {self._name} returned {got}. For samples (blocks, n_rx, k) = "
                f"{trials.y.shape}, it must return symbols (blocks, n_tx, k) = "
                f"{trials.symbols.shape}"
            )
        # A block in which it diverged has failed, and counts as a guess.
        is_finite = np.isfinite(symbols)
        decided = model.modulation.nearest(np.where(is_finite, symbols, 0) + 0.0)
        return outcome(scene, decided, ok & is_finite.all(axis=(1, 2)))
