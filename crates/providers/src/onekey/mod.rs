//! OneKey Payments: card subscriptions on a hosted page. Its webhook is only a hint to look up.

mod api;
mod order;
mod refund;
mod reports;
#[cfg(test)]
pub mod tests;
mod values;
mod webhook;

use subgate_domain::input::Field;
use subgate_domain::{ChargedByProvider, Rules};
use url::Url;

use crate::charges::ChargeSupport;
use crate::import::{IdSpelling, Import};
use crate::provider::{Parts, Provider, Setup};
use crate::wire::MAX_WORD_CHARS;

pub const PROVIDER: Provider = Provider {
    name: "onekey",
    rules: Rules {
        resends: true,
        unique_reference: true,
        charged_by_provider: ChargedByProvider::All,
        ..Rules::RECEIVE_ONLY
    },
    timezone: "UTC",
    unsent_terms: order::unsent_terms,
    charges: ChargeSupport::None,
    error_meaning: |_| None,
    import: Import {
        payment_statuses: reports::DEPOSIT_STATUSES.0,
        complete_payment: |fields, row| {
            if let Some(id) = IdSpelling::Integer.read(&row.provider_id, &fields.get("provider_id"))
            {
                row.provider_id = id;
            }
        },
        ..Import::new(reports::STATUSES.0, IdSpelling::Integer)
    },
    configure,
};

fn configure(setup: &Setup<'_, '_>) -> Option<Parts> {
    let login = setup.credential("login").secret();
    let secret = setup.credential("secret").secret();
    let auth_prefix = setup.settings.get("auth_prefix").text(MAX_WORD_CHARS);
    let notification_url = notification_url(&setup.settings.get("notification_url"));
    let merchant = login.zip(secret).map(|(login, secret)| api::Merchant {
        login,
        secret,
        auth_prefix: auth_prefix.unwrap_or_else(|| "OKP".to_owned()),
        notification_url,
    });
    Some(Parts::new(webhook::Webhook, merchant))
}

fn notification_url(field: &Field<'_>) -> Option<Url> {
    let url = field.http_url()?;
    if let Some(port) = url.port().filter(|port| !matches!(port, 80 | 443)) {
        field.warn(format_args!(
            "is on port {port}, which OneKey never calls, so no webhook will come; use port 443 or 80"
        ));
    }
    Some(url)
}
