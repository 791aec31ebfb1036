"""The one place that imports Sionna and TensorFlow, which take seconds and print a lot."""

import contextlib
import gc
import os
import sys
import tempfile
import threading
from collections.abc import Iterator


@contextlib.contextmanager
def _hold_stderr() -> Iterator[None]:
    """Hold back what native code writes to standard error, and show it only if the block fails."""
    sys.stderr.flush()
    with tempfile.TemporaryFile() as held, open(os.dup(2), "wb") as real:
        os.dup2(held.fileno(), 2)
        try:
            yield
        except BaseException:
            held.seek(0)
            real.write(held.read())
            raise
        finally:
            os.dup2(real.fileno(), 2)


@contextlib.contextmanager
def _hold_collector() -> Iterator[None]:
    """Collecting garbage among the objects that the import makes would take a fifth of its time."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")  # workers share any GPU
with _hold_stderr(), _hold_collector():
    import sionna.phy as sn
    import tensorflow as tf

    tf.config.list_physical_devices()

_GENERATOR = threading.Lock()


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Lend out Sionna's global generator with this seed, then leave it as its owner had it."""
    with _GENERATOR:
        generator = sn.config.tf_rng
        state = generator.state.numpy()
        generator.reset_from_seed(seed)
        try:
            yield
        finally:
            generator.reset(state)


__all__ = ["seeded", "sn", "tf"]
