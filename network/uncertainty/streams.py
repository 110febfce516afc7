"""One random stream for each agent, so that adding an agent leaves the others' draws alone."""

import hashlib

import numpy as np


def stream(seed: int, name: str) -> np.random.Generator:
    return np.random.default_rng([seed, int.from_bytes(hashlib.sha256(name.encode()).digest()[:8])])
