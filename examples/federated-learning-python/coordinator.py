"""Opens a sum for each round, and moves the model by its weighted mean. That mean is all that it sees."""

import argparse
import time
from datetime import timedelta
from pathlib import Path

from board import POLL_SECONDS, publish
from model import Model, accuracy, load_data, new_model

import rdcds

MIN_CONTRIBUTIONS = 3
MAX_SAMPLES = 100_000
ROUND_TIME = timedelta(minutes=2)


def collect(store: rdcds.Store, key: str, model: Model) -> rdcds.VectorResult[Model] | None:
    """Waits for everybody, or for the deadline. Returns None if too few had added by then."""
    try:
        while (stat := store.stat(key)).missing and not stat.closed:
            time.sleep(POLL_SECONDS)
    except rdcds.RdcdsError as error:
        if error.code != "NOT_FOUND":
            raise
        return None
    store.close_vector(key)
    return store.get_vector(key, like=model)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--members", nargs="+", required=True, help="the credentials of the contributors")
parser.add_argument("--prefix", required=True, help="of the sums' keys")
parser.add_argument("--board", type=Path, required=True, help="where to publish each round's model")
parser.add_argument("--rounds", type=int, required=True)
args = parser.parse_args()

model, held_out = new_model(), load_data(0)
with rdcds.connect() as store:
    for number in range(1, args.rounds + 1):
        key = f"{args.prefix}round-{number}"
        store.create_vector(
            key,
            like=model,
            limit=2,
            scale=2**20,
            contributors=args.members,
            min_contributions=MIN_CONTRIBUTIONS,
            max_weight=MAX_SAMPLES,
            deadline=ROUND_TIME,
        )
        publish(args.board, number, model)
        result = collect(store, key, model)
        if result is None:
            print(f"Round {number}: too few added in time, so the sum was discarded unread.")
            continue
        model = {name: model[name] + result.mean[name] for name in model}
        score = accuracy(model, held_out)
        print(f"Round {number}: {result.contributions} sites, {result.weight} samples, accuracy {score:.2%}")
        store.delete_vector(key)
