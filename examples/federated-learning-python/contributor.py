"""Runs at each site, beside that site's own gateway. Its data, its update and its number of samples never leave it."""

import argparse
from pathlib import Path

from board import wait_for
from model import load_data, train

import rdcds

CLIP_NORM = 2.0
MIN_OTHERS = 2

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--site", type=int, required=True, help="whose data to load")
parser.add_argument("--members", nargs="+", required=True, help="the credentials of the whole consortium")
parser.add_argument("--prefix", required=True, help="of the sums' keys")
parser.add_argument("--board", type=Path, required=True, help="where the coordinator publishes its models")
parser.add_argument("--rounds", type=int, required=True)
args = parser.parse_args()

data = load_data(args.site)
with rdcds.connect() as store:
    for number in range(1, args.rounds + 1):
        update = train(wait_for(args.board, number), data)
        try:
            store.add(
                f"{args.prefix}round-{number}",
                update,
                weight=len(data[0]),
                clip=CLIP_NORM,
                # The site need not trust the coordinator to have set the sum up well: the nodes check these terms.
                min_others=MIN_OTHERS,
                among=args.members,
            )
        except rdcds.RdcdsError as error:
            # A site that missed a deadline, or dislikes a round's terms, sits that round out.
            if error.code not in ("CONFLICT", "NOT_FOUND"):
                raise
            print(f"Site {args.site} is not in round {number}. {error}")
