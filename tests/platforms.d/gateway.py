"""An ingress and a worker. Their ports are fixed, so they need a network of their own."""

import json
import subprocess
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.request import Request, urlopen

from waiting import WAIT_SECONDS, wait_until

Json = dict[str, Any]

WEBHOOKS = "http://127.0.0.1:8080/webhooks/monnet"
PRIVATE_ADDRESSES = {"worker": "127.0.0.1:8081", "ingress": "127.0.0.1:8082"}
SPARE_ADDRESS = "127.0.0.1:8083"
API = f"http://{PRIVATE_ADDRESSES['worker']}"


def call(
    url: str, body: Json | None = None, headers: dict[str, str] | None = None, method: str | None = None
) -> Json:
    """By default, posts the body or else gets. Raises OSError unless the answer is a success."""
    data = None if body is None else json.dumps(body).encode()
    request = Request(url, data, {"Content-Type": "application/json", **(headers or {})}, method=method)
    with urlopen(request, timeout=60) as reply:
        return json.loads(reply.read() or "{}")


def answers(url: str, body: Json | None = None) -> bool:
    try:
        call(url, body)
    except OSError:
        return False
    return True


def listed(path: str) -> Iterator[Json]:
    """Every item of one of the API's lists."""
    page = call(f"{API}{path}?limit=1000")
    while page["data"]:
        yield from page["data"]
        if page.get("next") is None:
            return
        page = call(f"{API}{path}?limit=1000&after={page['next']}")


def by_id(items: Iterable[Json]) -> dict[str, Json]:
    """The last item of each id."""
    return {item["id"]: item for item in items}


class Gateway:
    def __init__(self, folder: Path, configuration: str) -> None:
        folder.mkdir()
        (folder / "subgate.toml").write_text(configuration)
        self.folder = folder
        self.log = folder / "log"
        self.processes: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, role: str, program: str = "subgate", is_spare: bool = False) -> None:
        """A spare runs beside the role's usual process, and is stopped by the name `spare`."""
        name, address = ("spare", SPARE_ADDRESS) if is_spare else (role, PRIVATE_ADDRESSES[role])
        command = ["env", f"SUBGATE_API__LISTEN={address}", program, role]
        with self.log.open("a") as log:
            self.processes[name] = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)
        wait_until(f"the {role} is ready", lambda: answers(f"http://{address}/readyz"))

    def stop(self, role: str) -> None:
        process = self.processes.pop(role)
        process.terminate()
        assert process.wait(WAIT_SECONDS) == 0, f"the {role} did not stop cleanly"

    @contextmanager
    def running(self, program: str = "subgate") -> Iterator[None]:
        """Runs both roles, and prints the end of their log after a failure."""
        try:
            self.start("worker", program)
            self.start("ingress", program)
            yield
            self.stop("ingress")
            self.stop("worker")
        except BaseException:
            lines = self.log.read_text().splitlines()
            print(*[line for line in lines if "delivery=" not in line][-80:], sep="\n")
            raise
