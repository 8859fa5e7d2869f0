//! What subgate assumes of OneKey.

use super::Check::*;
use super::{Assumption, LOOK_UP_LAG, Provider, WEBHOOK_DELAY, WEBHOOK_SENDERS, WEBHOOK_SHAPES};

const OWN_PAGES: &str = "OneKey's [documentation][overview]";
const OTHER_BRAND: &str = "Another brand on the same platform";

pub const PROVIDER: Provider = Provider {
    name: "onekey",
    test_hosts: &["api-stg.onekeypayments.com"],
    production_hosts: &[],
    unknown_number: "2147483647",
    payment_field: Some("deposit_id"),
    assumptions: &[
        Assumption::tested(
            Create,
            "create",
            "A create is signed with the prefix `OKP`. It needs a country, an amount and a currency, and no `payer` field",
        )
        .source("OneKey's [documentation][overview]. The required fields are inferred")
        .fix("`auth_prefix`; or `proxy`, if your address is not registered"),
        Assumption::tested(ApprovalWebhook, "approval_webhook", "A paid checkout sends a webhook")
            .source(OWN_PAGES)
            .fix("`notification_url`"),
        WEBHOOK_SENDERS,
        WEBHOOK_SHAPES.source(OWN_PAGES),
        WEBHOOK_DELAY,
        Assumption::tested(StatusLookUp, "status_look_up", "A look-up gives the subscription's status")
            .source(OWN_PAGES),
        Assumption::tested(
            PaymentLookUp,
            "payment_look_up",
            "A deposit's look-up gives its status and `amount`",
        )
        .source(OTHER_BRAND),
        Assumption::tested(Checkout, "checkout", "A deposit names its subscription")
            .source(OTHER_BRAND),
        LOOK_UP_LAG,
        Assumption::tested(
            UnknownNumber,
            "unknown_number",
            "A look-up of an unknown deposit gets one of OneKey's own errors",
        ),
        Assumption::tested(Refund, "refund", "A subscription's deposit can be refunded, with the `invoice_id` of its look-up and an `amount` in its currency")
            .source("Inferred"),
        Assumption::tested(RefundWebhook, "refund_webhook", "A refund sends a webhook")
            .source(OWN_PAGES)
            .fix("`notification_url`"),
        Assumption::tested(
            RefundLookUp,
            "refund_look_up",
            "A completed refund's look-up gives its `amount`",
        )
        .source("OneKey's page says \"typically\""),
        Assumption::tested(Cancel, "cancel", "A cancel is answered with `{}`").source(OWN_PAGES),
        Assumption::tested(
            CancelWebhook,
            "cancel_webhook",
            "A change with no deposit sends a webhook with `subscription_id`",
        )
        .fix("`poll_active`, so that a poll finds the change sooner"),
        Assumption::untested(
            "idempotency",
            "`X-Idempotency-Key` makes a create safe to repeat for 10 minutes",
        )
        .source("The header is documented, and its lifetime is not"),
        Assumption::untested(
            "limits",
            "The limit on `invoice_id`; old dates are refused; a deposit's pending statuses and `refunded` flag; a webhook is sent again after 5, 25, 125 and 625 minutes",
        )
        .source(OTHER_BRAND),
        Assumption::untested(
            "late_rejection",
            "A COMPLETED refund can become REJECTED days later; the codes 800 to 805",
        )
        .source(OTHER_BRAND),
        Assumption::untested("partial_refund", "A card can be refunded in part, which does not set `refunded`")
            .source("OneKey's pages disagree on the first, and do not say the second"),
        Assumption::untested("chargebacks", "A chargeback sends no webhook, and a refund has no time limit"),
        Assumption::untested("endings", "`expiration_date` is UTC, and TERMINATED means expired")
            .source("Inferred"),
        Assumption::untested("app_links", "An app's link is taken as a return URL"),
        Assumption::untested("rate_limits", "The default rate of calls is allowed")
            .fix("`max_calls` and `poll_active`"),
    ],
};
