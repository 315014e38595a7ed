"""Plays the whole consortium on one machine, against the cluster of `npm start`.

Each party gets a credential, a gateway and a process of its own, as it would on its own machine.
"""

import argparse
import json
import os
import secrets
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

HERE = Path(__file__).resolve().parent
CHECKOUT = HERE.parent.parent
RDCDS = ["node", str(CHECKOUT / "dist" / "cli.js")]
SITES = 4


def command(*arguments: str) -> str:
    result = subprocess.run([*RDCDS, *arguments], capture_output=True, text=True)
    if result.returncode != 0:
        sys.exit(f"{result.stderr}Is the cluster of `npm start` running?")
    return result.stdout


def admit(stack: ExitStack, cluster: Path, name: str, role: str, prefix: str) -> dict[str, str]:
    """Grants a credential, and starts its gateway. Returns the variables with which its party runs."""
    config = str(cluster / "clients" / f"{name}.json")
    command("grant", name, "--dir", str(cluster), "--role", role, "--prefix", prefix, "--expires", "1d")
    stack.callback(command, "revoke", name, "--dir", str(cluster))
    keys = json.loads(command("s3-key", "--config", config, "--json"))
    serve = [*RDCDS, "s3", "--config", config, "--port", "0", "--log-level", "silent", "--json"]
    gateway = stack.enter_context(subprocess.Popen(serve, stdout=subprocess.PIPE, text=True))
    stack.callback(gateway.terminate)
    assert gateway.stdout
    return {
        "AWS_ENDPOINT_URL_S3": json.loads(gateway.stdout.readline())["url"],
        "AWS_ACCESS_KEY_ID": keys["accessKeyId"],
        "AWS_SECRET_ACCESS_KEY": keys["secretAccessKey"],
    }


def play(stack: ExitStack, cluster: Path, rounds: int) -> int:
    command("whoami", "--config", str(cluster / "client.json"))
    run = secrets.token_hex(3)
    prefix, members = f"sums/{run}/", [f"site-{site}-{run}" for site in range(1, SITES + 1)]
    # A site can only add. The coordinator can open, close and read sums.
    parties = [(["coordinator.py"], admit(stack, cluster, f"coordinator-{run}", "write", prefix))]
    for site, name in enumerate(members, 1):
        parties.append((["contributor.py", "--site", str(site)], admit(stack, cluster, name, "add", prefix)))

    board = stack.enter_context(tempfile.TemporaryDirectory())
    common = ["--prefix", prefix, "--board", board, "--rounds", str(rounds), "--members", *members]
    processes = []
    for program, variables in parties:
        process = subprocess.Popen([sys.executable, *program, *common], cwd=HERE, env=os.environ | variables)
        processes.append(stack.enter_context(process))
        stack.callback(process.terminate)
    # If one fails, the others would wait for it in vain.
    while None in (statuses := [process.poll() for process in processes]) and not any(statuses):
        time.sleep(0.1)
    return int(any(statuses))


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--dir", type=Path, default=CHECKOUT / ".rdcds", help="the cluster's directory")
parser.add_argument("--rounds", type=int, default=8)
args = parser.parse_args()
with ExitStack() as stack:
    sys.exit(play(stack, args.dir.resolve(), args.rounds))
