"""Times `subgate migrate` on each earlier release's database, with many rows in each large table.

The rows are copies of one customer's rows in that release's fixtures, each with its own ids.
The arguments are the number of copies, and the words that choose the cases.
"""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import sandbox
from cases import chosen
from gateway import API, Json, answers, call
from servers import TESTS, Servers, run
from waiting import wait_until

ROWS = int(sys.argv[1])
# A worker gives the subscriptions their periods afterwards, newest first. This many are timed.
BACKFILLED = min(ROWS, 100_000)


@dataclass
class Release:
    fixture_prefix: str
    tables: list[str]


RELEASES = {
    "0.1.0": Release("", ["subscriptions", "payments", "deliveries", "events"]),
    "0.2.0": Release("schedules-", ["subscriptions", "schedules", "payments", "tasks"]),
}


def copy(serial: int) -> Json:
    found: Json
    [found] = call(f"{API}/v1/subscriptions?provider_id=copy-{serial:07}")["data"]
    return found


def time_backfill() -> None:
    started, serial = time.monotonic(), ROWS - BACKFILLED + 1
    wait_until("the copies have their access", lambda: copy(serial)["access"])
    print(f"  a worker then gave {BACKFILLED:,} their periods in {time.monotonic() - started:.1f} s")
    last = copy(serial)
    [payment] = call(f"{API}/v1/payments?subscription={last['id']}")["data"]
    [period] = call(f"{API}/v1/subscriptions/{last['id']}/periods")["data"]
    assert (last["status"], last["access"]["granted"], payment["status"]) == ("active", True, "succeeded")
    assert (period["status"], period["payment_id"]) == ("paid", payment["id"])


def measure(version: str, folder: Path, url: str, sql: Callable[[str], str]) -> None:
    def counts() -> list[int]:
        return [int(sql(f"SELECT count(*) FROM {table};")) for table in RELEASES[version].tables]

    (folder / "subgate.toml").write_text(f"""
        database.url = "{url}"
        log.level = "error"
        retention = {{ deliveries = "99years", events = "99years" }}
        {sandbox.accounts(with_charges=True)}""")
    sql((Path(__file__).parent / f"fill-{version}.sql").read_text().replace(":rows", str(ROWS)))
    before = counts()
    assert min(before) > ROWS, before
    os.sync()

    started = time.monotonic()
    run("subgate", "migrate", cwd=folder)
    print(f"  migrating took {time.monotonic() - started:.1f} s")
    assert counts() == before

    with subprocess.Popen(["subgate", "serve"], cwd=folder, stdout=subprocess.DEVNULL) as serve:
        try:
            wait_until("it has started", lambda: serve.poll() is not None or answers(f"{API}/readyz"))
            time_backfill()
        finally:
            serve.terminate()


def migrate(version: str, database: str, folder: Path, servers: Servers) -> None:
    fixture = TESTS / "fixtures" / version / f"{RELEASES[version].fixture_prefix}{database}"
    if database == "sqlite":
        file = shutil.copy(f"{fixture}.db", folder)
        sqlite = ["sqlite3", "-bail", "-cmd", "PRAGMA cache_size = -500000", file]
        measure(version, folder, f"sqlite://{file}", lambda sql: run(*sqlite, stdin=sql))
    else:
        url = servers.create_database(folder.name)
        psql = ["psql", "-XAtq", "--set=ON_ERROR_STOP=1", url]
        run(*psql, "--file", f"{fixture}.sql")
        measure(version, folder, url, lambda sql: run(*psql, stdin=sql))


def main() -> None:
    cases = chosen(sys.argv[2:], list(RELEASES), ["sqlite", "postgres"])
    servers = Servers()
    for serial, (version, database) in enumerate(cases):
        print(f"from {version} on {database}, with {ROWS:,} {', '.join(RELEASES[version].tables)}")
        folder = servers.folder / f"case{serial}"
        folder.mkdir()
        with sandbox.running("subgate"):
            migrate(version, database, folder, servers)
        shutil.rmtree(folder)


if __name__ == "__main__":
    main()
