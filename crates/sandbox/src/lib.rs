//! Local stand-ins (mock servers) for Monnet, OneKey, TumiPay and Yandex Pay, behind one listener.
//!
//! Start at `sandbox`, which has the [`Sandbox`] handle. `calls` passes each API request to its
//! provider's folder, unless a `script` or an `outage` replaces the reply. `behaviour` chooses among
//! a provider's plausible answers. `actions` plays the customer or the provider, and `dispatch` sends
//! the resulting webhooks. `control` and `pages` offer the same over HTTP. All share one `state`.
//!
//! No signing or payload code is shared with the gateway, so a mistake on either side shows as a
//! refused call or an unreadable webhook.

mod accounts;
mod actions;
mod behaviour;
mod call_log;
mod calls;
mod charge;
mod clock;
mod control;
pub mod credentials;
mod dispatch;
mod error;
mod fields;
mod history;
mod monnet;
mod onekey;
mod outage;
mod pages;
mod payment;
mod provider;
mod refund;
mod registry;
mod replies;
mod sandbox;
mod script;
mod signing_key;
mod stand_in;
mod state;
mod subscription;
mod tumipay;
mod webhooks;
mod yandex;

#[cfg(test)]
mod behaviour_tests;
#[cfg(test)]
mod test_bench;
#[cfg(test)]
mod tests;

pub use behaviour::{Behaviour, Repeats, UnknownNumber};
pub use call_log::Call;
pub use clock::ClockRequest;
pub use error::ControlError;
pub use outage::Outage;
pub use payment::{Debit, Decline, Payment, PaymentStatus, Refund};
pub use provider::{Operation, Provider};
pub use refund::Credit;
pub use sandbox::{Sandbox, Settings};
pub use script::Script;
pub use subscription::{Action, Status, Subscription};
pub use webhooks::{DueWebhook, SentWebhook, WebhookMode, WebhookOutcome};
