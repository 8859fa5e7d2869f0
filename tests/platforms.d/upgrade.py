"""Upgrades a loaded gateway from each earlier release, in the order that docs/deploy.md gives.

The new worker starts with notices, commands and events in their queues, and with creates still
pending. The new ingress starts with webhooks in its spool. In other cases an old worker is left
running by mistake, while the new one migrates the database.
"""

import json
import sys
from collections import Counter
from pathlib import Path

import pika
import sandbox
from cases import chosen
from gateway import API, Gateway, Json, by_id, call, listed
from load import Load, subscription, webhook
from renewals import Renewals
from servers import Servers, run
from waiting import wait_until

NEW = "subgate"
STOPPED, LEFT_RUNNING = "stopped", "left-running"
CREATES = 20
BACKLOG = 100
PAUSE_SECONDS = 0.01


class Merchant:
    """Creates subscriptions by the API and by queue, each with its own number and key."""

    def __init__(self, amqp_url: str, prefix: str) -> None:
        self.amqp_url, self.prefix = amqp_url, prefix

    def body(self, serial: int) -> Json:
        customer = {"phone": f"98{serial:07}"}
        return {"account": "monnet", "reference": f"order-{serial}", "customer": customer}

    def create(self, serial: int) -> str:
        key = {"Idempotency-Key": f"key-{serial}"}
        return call(f"{API}/v1/subscriptions", self.body(serial), key)["id"]

    def connect(self) -> pika.BlockingConnection:
        return pika.BlockingConnection(pika.URLParameters(self.amqp_url))

    def queue_creates(self, serials: range) -> None:
        with self.connect() as connection:
            channel = connection.channel()
            channel.confirm_delivery()
            for serial in serials:
                properties = pika.BasicProperties(message_id=f"key-{serial}")
                body = json.dumps(self.body(serial))
                channel.basic_publish("", f"{self.prefix}.commands", body, properties, mandatory=True)

    def depth(self, queue: str) -> int:
        with self.connect() as connection:
            declared = connection.channel().queue_declare(f"{self.prefix}.{queue}", passive=True)
            return declared.method.message_count


def spooled(gateway: Gateway) -> int:
    return int(run("sqlite3", gateway.folder / "subgate-spool.db", ".timeout 10000", "SELECT count(*) FROM waiting"))


def replace_worker(gateway: Gateway, merchant: Merchant) -> None:
    gateway.stop("worker")
    merchant.queue_creates(range(CREATES, 2 * CREATES))
    wait_until("notices wait in their queue", lambda: merchant.depth("notices") >= BACKLOG)
    depths = {queue: merchant.depth(queue) for queue in ("notices", "commands", "events.all")}
    assert all(depths.values()), depths
    print(f"  the new worker starts with these messages in the queues: {depths}")
    gateway.start("worker", NEW)


def migrate_beside_worker(gateway: Gateway, merchant: Merchant, load: Load) -> None:
    """The old worker goes on taking messages. It must neither apply them nor lose them."""
    gateway.start("worker", NEW, is_spare=True)
    merchant.queue_creates(range(CREATES, 2 * CREATES))
    wait_until("the old worker says why it cannot write", lambda: "may not write" in gateway.log.read_text())
    load.wait_until_flowing()
    gateway.stop("worker")
    gateway.start("worker", NEW)
    gateway.stop("spare")


def upgrade_ingress(gateway: Gateway, servers: Servers) -> None:
    servers.set_memory_alarm(True)
    wait_until("webhooks wait in the spool", lambda: spooled(gateway) >= BACKLOG)
    gateway.stop("ingress")
    assert spooled(gateway) >= BACKLOG
    print(f"  the new ingress starts with {spooled(gateway)} webhooks in its spool")
    gateway.start("ingress", NEW)
    servers.set_memory_alarm(False)


def finish_creates(merchant: Merchant, load: Load, old_ids: list[str], other_creates: int) -> None:
    """The old release's keys still hold, and each create reaches the provider once."""
    assert [merchant.create(serial) for serial in range(CREATES)] == old_ids

    def references(status: str) -> Counter[str]:
        changed = (subscription(event) for event in load.events("subscription."))
        references = (each["reference"] or "" for each in changed if each["status"] == status)
        return Counter(each for each in references if each.startswith("order-"))

    wanted = Counter(f"order-{serial}" for serial in range(2 * CREATES))
    wait_until("each create is pending, once", lambda: references("pending") == wanted)
    assert sandbox.count_calls("create") == len(wanted) + other_creates, "a create was sent twice"
    for theirs in sandbox.listed("subscriptions"):
        if theirs["status"] == "pending":
            sandbox.act(theirs["id"], "approve")
    wait_until("each create is active, once", lambda: references("active") == wanted)


def cancel_all(load: Load) -> None:
    """The new release changes each record, whichever release wrote it."""
    assert all(webhook(provider_id, "CANCELLED") for provider_id in load.accepted_at)
    wanted = Counter(load.accepted_at.keys())
    wait_until("each is cancelled, once", lambda: load.announced("cancelled") == wanted)

    def is_all_announced() -> bool:
        announced = (subscription(event) for event in load.events(""))
        return by_id(listed("/v1/subscriptions")) == by_id(filter(None, announced))

    wait_until("each subscription is as its last event says", is_all_announced)


def upgrade(release: str, way: str, folder: Path, database_url: str, servers: Servers, amqp_url: str) -> None:
    prefix, has_schedules = folder.name, release != "0.1.0"
    configuration = f"""
        database.url = "{database_url}"
        broker = {{ url = "{amqp_url}", prefix = "{prefix}" }}
        {sandbox.accounts(has_schedules)}"""
    gateway, merchant = Gateway(folder, configuration), Merchant(amqp_url, prefix)
    with gateway.running(f"subgate-{release}"):
        load = Load(PAUSE_SECONDS)
        old_ids = [merchant.create(serial) for serial in range(CREATES)]
        renewals = Renewals(load) if has_schedules else None
        load.wait_until_flowing()
        run(NEW, "check", cwd=folder)
        if renewals:
            renewals.start_wave()
        if way == STOPPED:
            replace_worker(gateway, merchant)
        else:
            migrate_beside_worker(gateway, merchant, load)
        load.wait_until_flowing()
        assert not load.unaccepted, f"the worker's upgrade refused webhooks: {load.unaccepted}"
        upgrade_ingress(gateway, servers)
        load.wait_until_flowing()
        load.stop_sending()
        if renewals:
            renewals.finish()
        finish_creates(merchant, load, old_ids, renewals.creates if renewals else 0)
        cancel_all(load)
        load.check(amqp_url, f"{prefix}.events.all")
        assert (merchant.depth("dead"), spooled(gateway)) == (0, 0)
    print(f"  {len(load.accepted_at)} webhooks and {2 * CREATES} creates; none lost, none doubled")
    print(f"  {len(load.unaccepted)} more webhooks found the only ingress stopped")


def main() -> None:
    cases = chosen(sys.argv[1:], ["0.1.0", "0.2.0"], ["sqlite", "postgres"], [STOPPED, LEFT_RUNNING])
    servers = Servers()
    amqp_url = servers.start("rabbitmq")
    for serial, (release, database, way) in enumerate(cases):
        print(f"upgrade from {release} on {database}, with the old worker {way}")
        name = f"case{serial}"
        url = servers.create_database(name) if database == "postgres" else "sqlite://subgate.db"
        # The providers do not change with the gateway.
        with sandbox.running(f"subgate-{release}"):
            upgrade(release, way, servers.folder / name, url, servers, amqp_url)


if __name__ == "__main__":
    main()
