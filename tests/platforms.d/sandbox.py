"""The simulated providers, on their usual port."""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.request import urlopen

from gateway import Json, answers, call
from waiting import wait_until

CONTROL = "http://127.0.0.1:8090/control"


@contextmanager
def running(program: str) -> Iterator[None]:
    quiet = subprocess.DEVNULL
    with subprocess.Popen([program, "sandbox"], stdout=quiet, stderr=quiet) as process:
        try:
            wait_until("the sandbox listens", lambda: answers(f"{CONTROL}/calls"))
            yield
        finally:
            process.kill()


def accounts(with_charges: bool) -> str:
    """A gateway's settings for them."""
    settings = ""
    for name in ["accounts", "charges"] if with_charges else ["accounts"]:
        with urlopen(f"{CONTROL}/{name}.toml") as reply:
            settings += reply.read().decode()
    return settings


def listed(name: str) -> list[Json]:
    return list(call(f"{CONTROL}/{name}")["data"])


def count_calls(operation: str) -> int:
    return sum(each["operation"] == operation for each in listed("calls"))


def act(provider_id: str, action: str) -> None:
    call(f"{CONTROL}/subscriptions/{provider_id}", {"action": action})


def script(provider: str, operation: str, what: Json) -> None:
    call(f"{CONTROL}/scripts/{provider}/{operation}", what)


def set_webhook_mode(provider: str, mode: Json) -> None:
    call(f"{CONTROL}/webhooks/{provider}/mode", mode, method="PUT")
