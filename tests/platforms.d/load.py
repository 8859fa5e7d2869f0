"""A steady load of webhooks, and the ledger that checks it.

Each webhook is about a new subscription, so each that was answered 200 must give one event, in the
feed and in the queue.
"""

import json
import threading
import time
from collections import Counter

import pika
from gateway import API, WEBHOOKS, Json, answers, call
from waiting import wait_until

MAX_WEBHOOKS = 20_000
PAUSE_SECONDS = 0.05
ENOUGH_TO_FLOW = 100


def webhook(provider_id: str, status: str) -> bool:
    """Whether it was answered 200."""
    body = {"subscriptionId": int(provider_id), "customerId": "992212092", "status": status}
    return answers(WEBHOOKS, body)


def subscription(event: Json) -> Json:
    return event["data"]["subscription"]


class Load:
    """Sends webhooks, and follows the feed."""

    def __init__(self, pause_seconds: float = PAUSE_SECONDS) -> None:
        self.pause_seconds = pause_seconds
        self.accepted_at: dict[str, float] = {}
        self.unaccepted: list[str] = []
        self.feed: list[tuple[float, Json]] = []
        self.is_sending = self.is_following = True
        self.sender = threading.Thread(target=self.send, daemon=True)
        self.follower = threading.Thread(target=self.follow, daemon=True)
        self.sender.start()
        self.follower.start()

    def send(self) -> None:
        for provider_id in map(str, range(1, MAX_WEBHOOKS + 1)):
            if not self.is_sending:
                return
            if webhook(provider_id, "AUTHORIZED"):
                self.accepted_at[provider_id] = time.monotonic()
            else:
                self.unaccepted.append(provider_id)
            time.sleep(self.pause_seconds)

    def follow(self) -> None:
        """Keeps its cursor while the worker is away."""
        cursor = "0"
        while self.is_following:
            time.sleep(PAUSE_SECONDS)
            try:
                page = call(f"{API}/v1/events?limit=1000&after={cursor}")
            except OSError:
                continue
            self.feed += [(time.monotonic(), event) for event in page["data"]]
            cursor = page["next"]

    def events(self, kind: str) -> list[Json]:
        """The feed's events whose type starts with this."""
        return [event for _, event in list(self.feed) if event["type"].startswith(kind)]

    def announced(self, status: str) -> Counter[str]:
        """How many events gave this status to each subscription that a webhook made."""
        changed = (subscription(event) for event in self.events("subscription."))
        return Counter(
            each["provider_id"]
            for each in changed
            if (each["origin"], each["status"]) == ("provider", status)
        )

    def wait_until_flowing(self) -> None:
        """Until a webhook from well after this moment is applied."""
        later = len(self.accepted_at) + len(self.unaccepted) + ENOUGH_TO_FLOW
        wait_until(
            "new webhooks are applied",
            lambda: max(map(int, self.announced("active")), default=0) >= later,
        )

    def wait_until_caught_up(self) -> None:
        accepted = set(self.accepted_at)
        wait_until("every accepted webhook is applied", lambda: accepted <= set(self.announced("active")))

    def stop_sending(self) -> None:
        self.is_sending = False
        self.sender.join()
        self.wait_until_caught_up()

    def check(self, amqp_url: str, queue: str) -> None:
        """Ends the load. Fails if anything was lost, doubled or reordered."""
        self.stop_sending()
        self.is_following = False
        self.follower.join()
        doubled = [key for key, count in self.announced("active").items() if count > 1]
        assert not doubled, f"subscriptions with two events for one webhook: {doubled}"
        feed = {event["id"]: event for _, event in self.feed}
        assert len(feed) == len(self.feed), "the feed repeated an event"
        queued = take_events(amqp_url, queue, set(feed))
        assert queued == feed, "the queue and the feed have different events"
        for events in (feed, queued):
            versions: Counter[str] = Counter()
            for event in events.values():
                if event["type"].startswith("subscription."):
                    versions[event["subject"]] += 1
                    assert subscription(event)["version"] == versions[event["subject"]], event


def take_events(amqp_url: str, queue: str, wanted: set[str]) -> dict[str, Json]:
    """Reads the queue until it has given each wanted id. Gives first arrivals, in order."""
    events: dict[str, Json] = {}

    def has_all() -> bool:
        while (body := channel.basic_get(queue, auto_ack=True)[2]) is not None:
            event = json.loads(body)
            events.setdefault(event["id"], event)
        return events.keys() >= wanted

    with pika.BlockingConnection(pika.URLParameters(amqp_url)) as connection:
        channel = connection.channel()
        wait_until("the queue has had every event", has_all)
    return events
