#!/usr/bin/env python3
"""Times `subgate import` and `subgate export`, and gives the peak memory of each side.

    cargo build --release
    tests/bench/import.py target/release/subgate [ROWS...]    by default 40000 400000

For each size, it imports that many subscribers, and then a report of one payment for each.
Each size gets a new SQLite database. To use Postgres, set SUBGATE_DATABASE__URL to an empty
database. Linux only.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SETTINGS = """
ingress.listen = "127.0.0.1:0"
api.listen = "127.0.0.1:0"
[accounts.peru]
provider = "monnet"
allow = ["127.0.0.1"]
"""
HEADER = (
    "provider_id;status;phone;customer_id;email;first_name;last_name;document_type;"
    "document_number;reference;plan_name;amount;interval;charge_type;created_at;metadata.source\n"
)
PAYMENTS_HEADER = (
    "provider_id;status;amount;currency;paid_at;refunded_amount;subscription_provider_id\n"
)


def write_rows(path: Path, first: int, count: int) -> None:
    with path.open("w", encoding="cp1252") as file:
        file.write(HEADER)
        for at in range(first, first + count):
            # As in a real file, phones and dates come in no order.
            mixed = at * 7919 % 100_000_000
            file.write(
                f"{at};AUTHORIZED;9{mixed:08};c-{at};c{mixed}@example.com;José;Núñez{mixed % 5000};"
                f"DNI;{mixed:08};order-{at};Premium;29,90;monthly;ON_DEMAND;"
                f"{mixed % 28 + 1}/{mixed % 11 + 1}/2025;old\n"
            )


def write_payments(path: Path, first: int, count: int) -> None:
    with path.open("w", encoding="cp1252") as file:
        file.write(PAYMENTS_HEADER)
        for at in range(first, first + count):
            mixed = at * 7919 % 100_000_000
            refunded = "10,00" if at % 50 == 0 else ""
            time_paid = f"{mixed % 28 + 1}/12/2025 {mixed % 24}:{mixed % 60:02}"
            file.write(f"op-{mixed};5;29,90;PEN;{time_paid};{refunded};{at}\n")


def peak_megabytes(pid: int) -> int:
    found = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) // 1024 if found else 0


def timed(command: list[str], folder: Path) -> tuple[float, int, str]:
    """The seconds that it took, its peak memory, and the last line that it printed."""
    began, peak = time.monotonic(), 0
    output = folder / "output"
    with (
        output.open("w") as file,
        subprocess.Popen(command, cwd=folder, stdout=file, stderr=subprocess.DEVNULL) as child,
    ):
        while child.poll() is None:
            peak = max(peak, peak_megabytes(child.pid))
            time.sleep(0.02)
    if child.returncode != 0:
        sys.exit(f"{' '.join(command)} exited with {child.returncode}")
    return time.monotonic() - began, peak, output.read_text().rstrip().rpartition("\n")[2]


def api_url(gateway: subprocess.Popen[str]) -> str:
    for line in gateway.stdout or []:
        if line.startswith("api listening on "):
            return line.split()[-1]
    sys.exit("the gateway did not start")


def measure(binary: str, rows: int, folder: Path) -> None:
    (folder / "subgate.toml").write_text(SETTINGS)
    # Ids differ between sizes, so that a Postgres database can be used for all.
    write_rows(folder / "rows.csv", rows * 10, rows)
    write_payments(folder / "payments.csv", rows * 10, rows)
    with subprocess.Popen(
        [binary, "serve"], cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as gateway:
        try:
            url = ["--url", api_url(gateway)]
            while subprocess.run(
                [binary, "subscriptions", "list", *url], cwd=folder, capture_output=True
            ).returncode == 4 and gateway.poll() is None:
                time.sleep(0.1)
            load = ["import", "rows.csv", "--account", "peru", "--date-order", "dmy", "--json"]
            report = ["import", "payments.csv", *load[2:], "--payments"]
            month = ["--dry-run", "--since", "2025-12-01", "--until", "2026-01-01"]
            steps = [
                ("import", load, "new"),
                ("import again", load, "unchanged"),
                ("export", ["export", "subscriptions", "--output", "export.csv"], None),
                ("import payments", report, "new"),
                ("reconcile payments", [*report, *month], "unchanged"),
                ("export payments", ["export", "payments", "--output", "export.csv"], None),
            ]
            for name, arguments, outcome in steps:
                seconds, peak, printed = timed([binary, *arguments, *url], folder)
                if outcome and json.loads(printed)[outcome] != rows:
                    sys.exit(f"{name} gave {printed}")
                held = peak_megabytes(gateway.pid)
                # Starts the peak again, so that each step has its own.
                Path(f"/proc/{gateway.pid}/clear_refs").write_text("5")
                print(f"| {rows:,} | {name} | {seconds:.1f} s | {peak} MB | {held} MB |", flush=True)
        finally:
            gateway.terminate()


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    binary = os.path.abspath(sys.argv[1])
    print("| Rows | Step | Time | The command's memory | The gateway's memory |")
    print("| --- | --- | --- | --- | --- |")
    for rows in [int(size) for size in sys.argv[2:]] or [40_000, 400_000]:
        with tempfile.TemporaryDirectory(prefix="subgate-import.") as folder:
            measure(binary, rows, Path(folder))


if __name__ == "__main__":
    main()
