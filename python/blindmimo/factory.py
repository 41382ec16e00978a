"""Picks the receiver for a configuration."""

from typing import Any

from .access.receiver import AccessReceiver
from .analysis.auto_receiver import AutoReceiver
from .receiving.config import ReceiverConfig, is_auto
from .receiving.ofdm_receiver import OfdmReceiver
from .receiving.protocol import StreamReceiver, Warn
from .receiving.receiver import CarrierReceiver
from .receiving.shortcut import ShortcutReceiver
from .warning import warn as warn_user


def make_receiver(config: ReceiverConfig, warn: Warn = warn_user) -> StreamReceiver[Any]:
    if config.uncoordinated:
        return AccessReceiver(config, warn)
    if config.tones:
        return OfdmReceiver(config, warn)
    if is_auto(config.sps) or is_auto(config.carrier):
        return AutoReceiver(config, warn)
    return (ShortcutReceiver if config.link else CarrierReceiver)(config, warn)
