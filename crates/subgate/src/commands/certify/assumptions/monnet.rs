//! What subgate assumes of Monnet.

use super::Check::*;
use super::{Assumption, LOOK_UP_LAG, Provider, WEBHOOK_DELAY, WEBHOOK_SENDERS, WEBHOOK_SHAPES};

pub const PROVIDER: Provider = Provider {
    name: "monnet",
    test_hosts: &[
        "cert.subscriptions.payin.monnet.io",
        "cert.monnetpayments.com",
        "cert.payin.api.monnetpayments.com",
    ],
    production_hosts: &[
        "subscriptions.payin.monnet.io",
        "payin.api.monnetpayments.com",
        "apiin.monnetpayments.com",
    ],
    unknown_number: "sg00000000000000000000000000000000",
    payment_field: None,
    assumptions: &[
        Assumption::tested(
            Create,
            "create",
            "The create's token is plain SHA-512 in lower-case hex, with no separators",
        )
        .source("Inferred from its payment samples")
        .fix("`key_payin` to Monnet's other key; `processor_code`"),
        Assumption::tested(ApprovalWebhook, "approval_webhook", "An approval sends a webhook")
            .source("The [webhook's page][webhook]"),
        WEBHOOK_SENDERS,
        WEBHOOK_SHAPES
            .source("The [current][webhook] and [older][old-webhook] pages. Inferred: a payment's hash has the amount with one or two decimals")
            .fix("`signature_key`, if a `payinVerification` is wrong"),
        WEBHOOK_DELAY,
        Assumption::tested(
            Charge,
            "charge",
            "A charge is signed with `key_payin`. Its method is `Wallet`, it names its subscription, and its address fields may be empty",
        )
        .source("[White Label][charge], and third parties' integrations. The key and the empty fields are inferred")
        .fix("`signature_key`, for code 0010; `charges.method`, `channel`, `send_subscription_id` or `fields`"),
        Assumption::tested(SecondCharge, "second_charge", "One approval allows further charges")
            .source("The [overview][overview]"),
        Assumption::tested(PaymentWebhook, "payment_webhook", "A charge sends a webhook to the same URL")
            .source("[Payment Notification][payment-webhook], and a third party's integration"),
        Assumption::tested(
            PaymentLookUp,
            "payment_look_up",
            "The status query takes a bare hex hash made with `key_payin`, and gives the charge's state and amount",
        )
        .source("Monnet's reference, and third parties' integrations. The key is inferred")
        .fix("`charges.status_key`, or `charges.status_url`"),
        LOOK_UP_LAG,
        Assumption::tested(
            UnknownNumber,
            "unknown_number",
            "The status query answers an unknown number with an empty list",
        )
        .fix("`charges.not_listed_status` to the HTTP status of the answer"),
        Assumption::tested(DeclineCause, "decline_cause", "A decline has a code that names its cause")
            .source("[Payment Notification][payment-webhook]. Which codes allow a retry is inferred"),
        Assumption::tested(Cancel, "cancel", "A cancel's reply names the subscription that it ended")
            .source("Monnet's reference"),
        Assumption::untested(
            "error_codes",
            "Codes other than 9025 and 9099 mean what this page says. An `errorCode` may come with any HTTP status, also 200",
        )
        .source("Monnet's reference, and a third party's integration"),
        Assumption::untested(
            "metadata",
            "Metadata may have accented letters, no-break spaces and any currency symbol",
        )
        .source("Inferred from \"letters\" and \"currency symbols\""),
        Assumption::untested("repeated_charge", "A repeated operation number may debit again"),
        Assumption::untested(
            "recurrent",
            "Monnet makes the charges of a `RECURRENT` subscription. How it reports them is not known",
        )
        .source("The [create's page][create]")
        .fix("`charges.recurrent`"),
        Assumption::untested(
            "missing_calls",
            "There is no refund call, and a refund may send no webhook. Subscriptions have no status query, idempotency key or webhook signature",
        ),
    ],
};
