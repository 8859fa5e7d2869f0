"""Schedules that the old release makes, in every state, and the ledger of their debits.

Each schedule is monthly and starts today, so its customer must be debited at most once. The ledger
is the sandbox's own list of debits.
"""

from collections import Counter
from datetime import date, timedelta

import sandbox
from gateway import API, Json, by_id, call, listed
from load import Load
from waiting import wait_until

PRICE, LATER_PRICE = "29.90", "45.00"
MONTHLY = {"unit": "month", "count": 1}
CURRENCIES = {"monnet": "PEN", "yandex": "RUB"}
# For each provider. An account starts ten renewals a second, so the wave outlasts the old worker.
WAVE = 60
STALL = {"do": "stall", "ms": 3000}
IMPORTED_ID = "900001"

# What Monnet does with the first renewal, and the status that its payment then has.
FIRST_RENEWALS: dict[str, tuple[Json | None, str]] = {
    "active": (None, "succeeded"),
    "paused": (None, "succeeded"),
    "ended": (None, "succeeded"),
    "stopped": (None, "succeeded"),
    "past_due": ({"do": "decline"}, "failed"),
    "unpaid": ({"do": "decline", "code": "9017"}, "failed"),
    "pending": ({"do": "stay_pending"}, "pending"),
    "unknown": ({"do": "proxy_page", "status": 502}, "unknown"),
}
# The states whose customer is never debited.
NOT_DEBITED = {"unknown", "later", "imported"}


def url(subscription: Json, rest: str = "") -> str:
    return f"{API}/v1/subscriptions/{subscription['id']}{rest}"


def payments_of(subscription: Json) -> list[Json]:
    return list(call(f"{API}/v1/payments?subscription={subscription['id']}")["data"])


def set_schedule(subscription: Json, amount: str, first_charge_on: str | None) -> None:
    currency = CURRENCIES[subscription["account"]]
    terms = {"amount": amount, "currency": currency, "interval": MONTHLY, "first_charge_on": first_charge_on}
    call(url(subscription, "/schedule"), terms, method="PUT")


class Renewals:
    def __init__(self, load: Load) -> None:
        """Runs against the old release."""
        self.load = load
        self.creates = 0
        self.wave = [self.create(account, f"wave-{n}") for n in range(WAVE) for account in CURRENCIES]
        self.states = {name: self.create("monnet", name) for name in [*FIRST_RENEWALS, "later"]}
        everyone = {each["id"] for each in [*self.wave, *self.states.values()]}
        wait_until("each is active", lambda: everyone <= self.subjects("subscription.active"))

        for name, (script, status) in FIRST_RENEWALS.items():
            self.renew(self.states[name], script, status)
        call(url(self.states["paused"], "/schedule/pause"), {})
        call(url(self.states["ended"], "/schedule"), method="DELETE")
        call(url(self.states["stopped"], "/stop"), {})
        later = str(date.today() + timedelta(days=20))
        set_schedule(self.states["later"], PRICE, later)
        self.states["imported"] = self.import_one(later)

        self.states = {name: call(url(each)) for name, each in self.states.items()}
        statuses = {each["schedule"]["status"] for each in self.states.values()}
        assert statuses == {"active", "past_due", "unpaid", "paused", "ended"}, statuses

    def create(self, account: str, reference: str) -> Json:
        """At Yandex Pay it only links a card, so that no checkout pays for the first period."""
        self.creates += 1
        body: Json = {"account": account, "reference": reference}
        if account == "monnet":
            body["customer"] = {"phone": f"97{self.creates:07}"}
        else:
            body["plan"] = {"name": "Premium", "currency": "RUB"}
        created = call(f"{API}/v1/subscriptions", body)
        sandbox.act(created["provider_id"], "approve")
        return created

    def renew(self, subscription: Json, script: Json | None, status: str) -> None:
        if script:
            sandbox.script("monnet", "charge", script)
        set_schedule(subscription, PRICE, "today")
        wait_until(
            f"the renewal of {subscription['reference']} is {status}",
            lambda: subscription["id"] in self.payers(f"payment.{status}"),
        )
        # The period that has begun must keep its price.
        set_schedule(subscription, LATER_PRICE, None)

    def import_one(self, next_charge_on: str) -> Json:
        row = {"provider_id": IMPORTED_ID, "status": "active", "phone": "960000001", "charge_type": "ON_DEMAND"}
        row |= {"amount": PRICE, "interval": "month", "next_charge_on": next_charge_on}
        [result] = call(f"{API}/v1/imports", {"account": "monnet", "rows": [row]})["rows"]
        return {"id": result["subscription_id"]}

    def subjects(self, kind: str) -> set[str]:
        return {event["subject"] for event in self.load.events(kind)}

    def payers(self, kind: str) -> set[str]:
        return {event["data"]["payment"]["subscription_id"] for event in self.load.events(kind)}

    def start_wave(self) -> None:
        """Returns while some renewals await their reply, some their webhook, and some their turn."""
        for provider in CURRENCIES:
            sandbox.set_webhook_mode(provider, {"mode": "delay", "ms": 4000})
            for script in [{"do": "hang_up", "times": 2}, {**STALL, "times": 6}]:
                sandbox.script(provider, "charge", script)
        before = sandbox.count_calls("charge")
        for subscription in self.wave:
            set_schedule(subscription, PRICE, "today")
        wait_until("the first are sent", lambda: sandbox.count_calls("charge") >= before + 16)

    def finish(self) -> None:
        """Runs against the new release."""
        for provider in CURRENCIES:
            sandbox.set_webhook_mode(provider, {"mode": "normal"})
        self.check_states()
        self.collect_debts()
        payers = self.wave + [each for name, each in self.states.items() if name not in NOT_DEBITED]
        wanted = {each["id"] for each in payers}
        wait_until("each renewal is paid", lambda: wanted <= self.payers("payment.succeeded"))
        self.check_wave_spanned_the_upgrade()
        self.check_ledger(payers)
        for each in [*self.wave, *self.states.values()]:
            # It gives each an event of the new release.
            call(url(each), {"metadata": {"upgraded": "yes"}}, method="PATCH")

    def check_states(self) -> None:
        for name, then in self.states.items():
            now = call(url(then))
            kept = {field: now["schedule"][field] for field in then["schedule"]}
            assert kept == then["schedule"], f"{name}: {then['schedule']} became {kept}"
            is_covered = name in ("active", "paused", "ended", "stopped", "imported")
            assert now["access"]["granted"] == is_covered, (name, now["access"])
            assert now["stopped_at"] == then["stopped_at"], name

    def collect_debts(self) -> None:
        """Does what a person or the provider would."""
        for name in ("past_due", "unpaid"):
            call(url(self.states[name], "/schedule/retry"), {})
        for name in ("paused", "imported"):
            resumed = call(url(self.states[name], "/schedule/resume"), {})["schedule"]
            assert resumed["next_period_on"] == self.states[name]["schedule"]["next_period_on"], resumed
        sandbox.act(self.states["pending"]["provider_id"], "pay_pending")
        [unknown] = payments_of(self.states["unknown"])
        assert unknown["status"] == "unknown", unknown

    def check_wave_spanned_the_upgrade(self) -> None:
        """Only the new release writes `revision` in an event, and names its version in a call."""
        charges = (each for each in sandbox.listed("calls") if each["operation"] == "charge")
        old_calls = " ".join(each["body"] for each in charges if each["headers"]["user-agent"].endswith("0.2.0"))
        wave, counts = by_id(self.wave), Counter[str]()
        for data in (event["data"] for event in self.load.events("payment.succeeded")):
            if data["payment"]["subscription_id"] in wave:
                sent_by = "old" if data["payment"]["provider_id"] in old_calls else "new"
                settled_by = "new" if "revision" in data["subscription"] else "old"
                counts[f"sent by the {sent_by} and settled by the {settled_by}"] += 1
        print(f"  renewals: {dict(counts)}")
        assert counts["sent by the old and settled by the new"], "no renewal was in flight"
        assert counts["sent by the new and settled by the new"], "no renewal was waiting"

    def check_ledger(self, payers: list[Json]) -> None:
        debits = sandbox.listed("debits")
        taken = Counter((each["subscription_id"], each["amount"]) for each in debits)
        owed = Counter((each["provider_id"], PRICE) for each in payers)
        assert taken == owed, f"debited and not owed: {taken - owed}; owed and not debited: {owed - taken}"

        numbers = Counter(each["order_number"] for each in debits)
        paid = [each for each in listed("/v1/payments") if each["status"] == "succeeded"]
        assert Counter(each["provider_id"] for each in paid) == numbers, "payments and debits differ"
        announced = (event["data"]["payment"] for event in self.load.events("payment.succeeded"))
        assert Counter(each["provider_id"] for each in announced) == numbers, "events and debits differ"

        for payment in paid:
            payer = call(url({"id": payment["subscription_id"]}))
            [period] = call(url(payer, "/periods"))["data"]
            assert (period["status"], period["amount"], period["payment_id"]) == ("paid", PRICE, payment["id"])
            assert payer["schedule"]["paid_through"] == period["last_day"], payer
            assert payer["access"]["granted"] and not payer["attention"] and not payment["attention"], payer
        print(f"  {len(debits)} debits, each with one payment, one event and one paid period")
