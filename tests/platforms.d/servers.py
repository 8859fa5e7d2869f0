"""The servers of tests/servers, in a temporary folder."""

import subprocess
import tempfile
from pathlib import Path

TESTS = Path(__file__).parent.parent


def run(*command: str | Path, cwd: Path | None = None, stdin: str = "") -> str:
    """Gives what the command printed. It must succeed."""
    done = subprocess.run(command, cwd=cwd, input=stdin, text=True, stdout=subprocess.PIPE, check=True)
    return done.stdout.strip()


class Servers:
    """They end with the part's process namespace."""

    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp())
        self.postgres_url = ""

    def start(self, server: str) -> str:
        """Gives its URL."""
        return run(TESTS / "servers", "start", server, self.folder)

    def create_database(self, name: str) -> str:
        """Starts Postgres if it is not running. Gives the new database's URL."""
        self.postgres_url = self.postgres_url or self.start("postgres")
        run("psql", "-Xq", self.postgres_url, "-c", f"CREATE DATABASE {name}")
        return f"{self.postgres_url.rpartition('/')[0]}/{name}"

    def set_memory_alarm(self, raised: bool) -> None:
        share = "0" if raised else "0.4"
        run(TESTS / "servers", "ctl", self.folder, "set_vm_memory_high_watermark", share)
