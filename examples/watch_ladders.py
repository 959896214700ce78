"""Prints the range of each chain's strikes, then every change to it, until Ctrl-C.

python examples/watch_ladders.py --brokers 127.0.0.1:9092 --product ZW
"""

import argparse
import asyncio
import sys
from contextlib import suppress

from streams.client import KafkaProblem, Update, subscribe
from streams.client.messages import Ladder


def describe(update: Update[Ladder | None]) -> str:
    if update.value is None:
        return f"{update.key}: removed"
    strikes = update.value["strikes"]
    listed = f"{len(strikes)} strikes from {strikes[0]} to {strikes[-1]}" if strikes else "no strikes"
    return f"{update.key}: {listed}, {len(update.value['pending'])} pending"


async def watch(brokers: str, prefix: str, product: str | None) -> None:
    async with subscribe("ladders", brokers=brokers, prefix=prefix, product=product) as ladders:
        async for update in ladders.present():
            print(describe(update))
        print("Up to date. Changes follow.", flush=True)
        async for update in ladders.updates():
            print(describe(update), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Watch the strike ladders.")
    parser.add_argument("--brokers", default="127.0.0.1:9092")
    parser.add_argument("--prefix", default="strikeline.")
    parser.add_argument("--product")
    try:
        with suppress(KeyboardInterrupt):
            asyncio.run(watch(**vars(parser.parse_args())))
    except (KafkaProblem, ValueError) as error:
        sys.exit(str(error))
