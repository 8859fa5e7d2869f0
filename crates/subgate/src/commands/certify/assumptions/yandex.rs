//! What subgate assumes of Yandex Pay.

use super::Check::*;
use super::{Assumption, LOOK_UP_LAG, Provider, WEBHOOK_DELAY, WEBHOOK_SHAPES};

const OWN_PAGES: &str = "Yandex Pay's [documentation][overview]";
const LOGS: &str = "Third parties' integrations and logs";

pub const PROVIDER: Provider = Provider {
    name: "yandex",
    test_hosts: &["sandbox.pay.yandex.ru"],
    production_hosts: &["pay.yandex.ru"],
    unknown_number: "sg00000000000000000000000000000000",
    payment_field: None,
    assumptions: &[
        Assumption::tested(Create, "create", "A create is accepted with these headers and this cart")
            .source(OWN_PAGES),
        Assumption::tested(
            ApprovalWebhook,
            "approval_webhook",
            "An approval sends a webhook whose `customerSubscriptionId` is the create's `subscriptionId`",
        )
        .source("Inferred"),
        Assumption::tested(
            WebhookSenders,
            "webhook_senders",
            "A webhook is an ES256 token, signed with a published key, that names your merchant",
        )
        .source("The [webhook's page][webhook]")
        .fix("`jwks_url`, `merchant_id` or `allow`"),
        WEBHOOK_SHAPES
            .source("The [webhook's page][webhook]. The payment statuses are from a third party"),
        WEBHOOK_DELAY,
        Assumption::tested(StatusLookUp, "status_look_up", "A look-up gives the subscription's status")
            .source(OWN_PAGES),
        Assumption::tested(
            Checkout,
            "checkout",
            "The create's cart is paid at the approval, as an order with the create's `orderId`",
        )
        .source("Inferred"),
        Assumption::tested(
            Charge,
            "charge",
            "You start the later charges, and each is answered with an `operationId`",
        )
        .source("Inferred. The reply is from third parties' integrations"),
        Assumption::tested(SecondCharge, "second_charge", "Every charge names the first order as its parent")
            .source("The [charge's page][charge]"),
        Assumption::tested(PaymentWebhook, "payment_webhook", "A charge sends a webhook")
            .source("Inferred"),
        Assumption::tested(
            OperationWebhook,
            "operation_webhook",
            "A charge also sends OPERATION_STATUS_UPDATED",
        )
        .source("Inferred"),
        Assumption::tested(
            PaymentLookUp,
            "payment_look_up",
            "The order's look-up covers charges, and gives their status and amount",
        )
        .source("Inferred. The fields are from third parties' logs"),
        LOOK_UP_LAG.fix("`charges.resend = false`, since \"not found\" then proves nothing"),
        Assumption::tested(
            UnknownNumber,
            "unknown_number",
            "A look-up of an unknown order gets 404 `ORDER_NOT_FOUND_ERROR`",
        )
        .source(LOGS)
        .fix("`charges.not_listed_status` to the HTTP status of the answer"),
        Assumption::tested(DeclineCause, "decline_cause", "A declined order has a `reasonCode`")
            .source(LOGS),
        Assumption::tested(Refund, "refund", "A charge is refunded as any other order is")
            .source("Inferred from a third party's integration"),
        Assumption::tested(RefundWebhook, "refund_webhook", "A refund sends a webhook")
            .source(OWN_PAGES),
        Assumption::tested(RepeatedCharge, "repeated_charge", "A charge that is sent again with the same ids debits once")
            .fix("`charges.resend = false`"),
        Assumption::untested("idempotency", "The same `X-Request-Id` makes a create safe to repeat")
            .source("A guide that is older than subscriptions says so for a 5xx or a 429"),
        Assumption::untested(
            "limits",
            "A cart and its items must add up; `receipt.tax` runs to 12; a charge is at least 1.00; a webhook is sent again for 24 hours; our refusals may say `FORBIDDEN` and `OTHER`",
        )
        .source(LOGS),
        Assumption::untested(
            "partial_refund",
            "A partial refund takes the cart that remains, and `orderAmount` then falls",
        )
        .source(LOGS),
        Assumption::untested("repeated_refund", "A refund that is sent again with the same `externalOperationId` is made once")
            .source(LOGS),
        Assumption::untested("error_codes", "No code of a charge says whether a retry could succeed"),
        Assumption::untested("missing_calls", "There is no cancel, no report of a chargeback and no time limit on a refund. A trial with no cart costs nothing now"),
    ],
};
