"""Keeps what SWMM has routed, in the folder that STILLWELL_ROUTED names."""

import hashlib
import os
import tempfile
from pathlib import Path

import numpy as np


def routed_once(site, route):
    """The array that `route(site, folder)` gives. Without that variable it is made each time."""
    kept = None
    if cache := os.environ.get("STILLWELL_ROUTED"):
        kept = Path(cache) / f"{hashlib.sha256(repr(site).encode()).hexdigest()[:16]}.npy"
    if kept and kept.exists():
        return np.load(kept)
    with tempfile.TemporaryDirectory() as folder:
        columns = route(site, Path(folder))
    if kept:
        kept.parent.mkdir(exist_ok=True)
        np.save(kept, columns)
    return columns
