"""Times id cycles under each kind of profile, with usage counted, against a server that has neither.

python -m benchmarks.profiles records.mrc
"""

import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import click

from benchmarks import driving, items, queries
from benchmarks.compare import in_turns, load
from benchmarks.contenders import Zserver, warm
from benchmarks.records import prepare
from tests.support.zoom import Connection

_WARMING = 500  # cycles
_DROP, _ADD, _STRIP = 'drop = ["59X", "856$u"]', 'add = ["040 $dXxSpr"]', "strip_accents = true"
_ITEM_FIELDS = 'item_fields = "koha"'


def _with_profile(*keys: str) -> str:
    return "\n".join(['profile = "own"', "[profiles.own]", *keys, "[usage]", 'store = "usage.db"'])


# Each goes on from the database's table of settings.
_CASES = {
    "Neither": "",
    "Neither, again": "",  # shows the noise
    "An empty profile": _with_profile(),
    "strip_accents": _with_profile(_STRIP),
    "drop": _with_profile(_DROP),
    "add": _with_profile(_ADD),
    "item_fields": _with_profile(_ITEM_FIELDS),
    "drop and item_fields": _with_profile(_DROP, _ITEM_FIELDS),
    "All four": _with_profile(_STRIP, _DROP, _ADD, _ITEM_FIELDS),
    "A drop that the load did not know": _with_profile('drop = ["59X", "856$u", "994"]'),
}

# What the load knows: a partner for each way in which a case changes fields.
_PARTNERS = "".join(
    f'[profiles.p{at}]\n{keys}\n[partners.p{at}]\nprofile = "p{at}"\naddresses = ["192.0.2.{at}"]\n'
    for at, keys in enumerate([_STRIP, _DROP, _ADD, "\n".join([_STRIP, _DROP, _ADD])])
)


@click.command(help=__doc__)
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--count", default=5000, show_default=True, help="Cycles for each server.")
@click.option("--keep", type=click.Path(path_type=Path), help="A folder for a store, which later runs reuse.")
def main(file: Path, count: int, keep: Path | None) -> None:
    with ExitStack() as stack:
        folder = keep.resolve() if keep else Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.mkdir(parents=True, exist_ok=True)
        records, store = prepare(file, folder / "records.mrc"), folder / "store.db"
        if not store.exists():
            loader = Zserver("SQLite", folder, str(store))
            loader.library.configure(items.SETTINGS + _PARTNERS)
            for section, measure, value in load(loader, records, folder, with_items=True):
                click.echo(f"With four shaped copies: {section}, {measure}: {value:,.0f}")
        warm(folder)
        clients = {}
        for at, (name, settings) in enumerate(_CASES.items()):
            server = Zserver(name, folder / f"server-{at}", str(store))
            server.library.configure(items.SETTINGS + settings)
            clients[name] = stack.enter_context(Connection(stack.enter_context(server.serving())))
        ids = [one.pqf for one in queries.classes(queries.sample(records), _WARMING + count)["Id"]]
        cycle = partial(driving.milliseconds, driving.search_and_fetch)
        in_turns(cycle, ids[:_WARMING], clients)
        times = in_turns(cycle, ids[_WARMING:], clients)
    for name, (median, _) in times.items():
        click.echo(f"{name}: {median:.3f} ms, {median / times['Neither'][0] - 1:+.0%}")


if __name__ == "__main__":
    main()
