//! The list of providers, and what can be looked up by a provider's name.

use subgate_domain::{Origin, Record, Subscription, Warning};

use crate::provider::Provider;
use crate::{monnet, onekey, tumipay, yandex};

pub(crate) const PROVIDERS: &[Provider] =
    &[monnet::PROVIDER, onekey::PROVIDER, tumipay::PROVIDER, yandex::PROVIDER];

/// The values that an account's `provider` can take.
pub fn provider_names() -> Vec<&'static str> {
    PROVIDERS.iter().map(|provider| provider.name).collect()
}

/// What a provider's error code means, in a few words such as "no funds".
pub fn error_meaning(provider: &str, code: &str) -> Option<&'static str> {
    let provider = PROVIDERS.iter().find(|known| known.name == provider)?;
    (provider.error_meaning)(&code.to_ascii_uppercase())
}

/// The terms of a plan that its provider was not sent. It works from what is stored, so it also
/// covers a subscription that is older than its `warnings`.
pub fn unsent_terms(subscription: &Subscription) -> Vec<Warning> {
    let Subscription { provider, origin, plan, details, .. } = subscription;
    let provider = PROVIDERS.iter().find(|known| known.name == provider && *origin == Origin::Api);
    provider.map_or_else(Vec::new, |provider| (provider.unsent_terms)(plan, details))
}

/// The option that an import needs, to give another gateway what this one keeps for later charges.
pub fn stored_option(record: &Record) -> Option<(&'static str, serde_json::Value)> {
    let provider = PROVIDERS.iter().find(|known| known.name == record.subscription.provider)?;
    (provider.import.stored_option)(record)
}
