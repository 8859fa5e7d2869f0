//! What subgate assumes of TumiPay.

use super::Check::*;
use super::{Assumption, Provider, WEBHOOK_DELAY, WEBHOOK_SENDERS, WEBHOOK_SHAPES};

const OWN_PAGES: &str = "The [Card Payment API][overview]";

pub const PROVIDER: Provider = Provider {
    name: "tumipay",
    test_hosts: &[
        "tumipay-card-payments.staging.topup.com.co",
        "tumipay-card-payments.staging.tumipay.co",
    ],
    production_hosts: &[],
    unknown_number: "",
    payment_field: None,
    assumptions: &[
        Assumption::tested(Create, "create", "A create is answered with `CREATED` and an id")
            .source(OWN_PAGES)
            .fix("`base_url` to the other staging host"),
        Assumption::tested(Charge, "charge", "A new subscription is active, and `/authorize` accepts it")
            .source("The [Card Payment API][overview]. That it is active is inferred")
            .fix("`charges.path_prefix`"),
        Assumption::tested(
            SecondCharge,
            "second_charge",
            "A renewal is linked to the first authorisation",
        )
        .source("The [renewal page][renewal]"),
        Assumption::tested(Capture, "capture", "An authorisation lasts until its capture")
            .source("The [Card Payment API][overview] does not say how long one lasts"),
        Assumption::tested(Cancel, "cancel", "A cancel is answered with `SUCCESS`").source(OWN_PAGES),
        Assumption::tested(CancelWebhook, "cancel_webhook", "A cancel sends a webhook")
            .source("The [webhooks' page][webhook]"),
        Assumption::tested(
            WebhookSenders,
            WEBHOOK_SENDERS.name,
            "Webhooks come from addresses that the account admits, with an HMAC-SHA256 of the raw body",
        )
        .source("The [webhooks' page][webhook] names the algorithm only")
        .fix("`allow`; `webhook.secret`, `signature_header`, `signature_encoding` or `signature_prefix`"),
        WEBHOOK_SHAPES.fix("`webhook.id_pointer`, `event_pointer`, `statuses` or `ignored_events`"),
        WEBHOOK_DELAY,
        Assumption::untested(
            "amount_unit",
            "Amounts are in the unit that you set, and include `tax`. Compare a charge with TumiPay's records",
        )
        .fix("`charges.amount_unit`"),
        Assumption::untested(
            "periodicities",
            "The periodicities are those above. `biweekly` is 2 weeks, and `threefortnights` 6",
        )
        .source("The create's page and the [page for Colombia][colombia]; the [overview][overview] lists fewer. The lengths are inferred"),
        Assumption::untested("passport", "A passport is `PAS` or `PPN`")
            .source("The create's page says both"),
        Assumption::untested("final_errors", "Which errors of a charge are final").source("Inferred"),
        Assumption::untested("repeated_charge", "A repeated `reference_id` or capture may debit again"),
        Assumption::untested("missing_calls", "There is no look-up, void or refund"),
    ],
};
