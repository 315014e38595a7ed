"""How each round's model reaches the contributors. It is no secret, so any channel will do. Here it is a folder."""

import time
from pathlib import Path

import numpy as np
from model import Model

POLL_SECONDS = 0.1


def publish(board: Path, number: int, model: Model) -> None:
    # A reader must never find half a file.
    draft = board / "draft.npz"
    np.savez(draft, allow_pickle=False, **model)
    draft.rename(board / f"round-{number}.npz")


def wait_for(board: Path, number: int) -> Model:
    path = board / f"round-{number}.npz"
    while not path.exists():
        time.sleep(POLL_SECONDS)
    with np.load(path) as arrays:
        return dict(arrays)
