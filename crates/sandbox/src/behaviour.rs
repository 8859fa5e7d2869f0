//! A provider's other plausible answers, where its documentation is silent. Each lasts until it is
//! changed.

use std::time::Duration;

use actix_web::http::StatusCode;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{ControlError, Payment, Provider, Subscription, stand_in::Reply, state::State};

const MAX_DURATION: Duration = Duration::from_hours(366 * 24);

/// How one provider behaves. The default is the sandbox's usual choice in every respect.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Behaviour {
    /// A look-up answers with the state of this long ago. Not for TumiPay, which has none.
    #[serde(with = "duration")]
    pub look_up_lag: Duration,
    /// Not for TumiPay.
    pub unknown_number: UnknownNumber,
    pub repeats: Repeats,
    /// How long a TumiPay hold can be captured. Zero is for ever.
    #[serde(with = "duration")]
    pub hold_lifetime: Duration,
    #[serde(with = "duration")]
    pub webhook_delay: Duration,
    /// No webhook is sent.
    pub webhooks_lost: bool,
    /// Yandex Pay reports a charge only as ORDER_STATUS_UPDATED.
    pub order_webhook_only: bool,
    /// Monnet reports a decline with the reserved code `00`, and no cause.
    pub declines_without_cause: bool,
    /// OneKey's refunds have no `amount`.
    pub refunds_without_amount: bool,
}

/// The answer to a look-up of a payment that the provider does not have.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum UnknownNumber {
    /// An empty list at Monnet, and the provider's own 404 elsewhere.
    #[default]
    Usual,
    /// 404, with no code.
    NotFound,
    /// 400, with no code.
    BadRequest,
    /// 200 with `{}`.
    EmptyObject,
    /// 200 with `{"operations": null}`.
    NullOperations,
}

/// What a repeated order number, reference, capture or refund's key does.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Repeats {
    /// `Debited` at Monnet and TumiPay. At Yandex Pay, `Ignored` if it has the same `X-Request-Id`,
    /// and otherwise `Refused`. For a refund, `Ignored`.
    #[default]
    Usual,
    Refused,
    /// It gets the first reply, and does nothing.
    Ignored,
    /// It is taken as a new one.
    Debited,
}

impl Behaviour {
    fn check(&self, provider: Provider) -> Result<(), ControlError> {
        use Provider::*;
        let look_ups = [Monnet, OneKey, Yandex];
        let settings: [(_, _, &[Provider]); 6] = [
            ("look_up_lag", !self.look_up_lag.is_zero(), &look_ups),
            ("unknown_number", self.unknown_number != UnknownNumber::Usual, &look_ups),
            ("hold_lifetime", !self.hold_lifetime.is_zero(), &[TumiPay]),
            ("order_webhook_only", self.order_webhook_only, &[Yandex]),
            ("declines_without_cause", self.declines_without_cause, &[Monnet]),
            ("refunds_without_amount", self.refunds_without_amount, &[OneKey]),
        ];
        for (name, is_set, providers) in settings {
            if is_set && !providers.contains(&provider) {
                return Err(ControlError::NoSuchBehaviour { provider, name });
            }
        }
        check_duration("look_up_lag", self.look_up_lag)?;
        check_duration("hold_lifetime", self.hold_lifetime)?;
        check_duration("webhook_delay", self.webhook_delay)
    }
}

pub(crate) fn check_duration(name: &'static str, duration: Duration) -> Result<(), ControlError> {
    (duration <= MAX_DURATION).then_some(()).ok_or(ControlError::TooLong(name))
}

impl State {
    pub fn behaviour(&self, provider: Provider) -> Behaviour {
        self.behaviours.get(&provider).cloned().unwrap_or_default()
    }

    pub fn set_behaviour(&mut self, provider: Provider, to: Behaviour) -> Result<(), ControlError> {
        to.check(provider)?;
        self.behaviours.insert(provider, to);
        Ok(())
    }

    /// The moment whose state the provider's look-ups show.
    pub fn shown_at(&self, provider: Provider) -> Timestamp {
        match self.behaviour(provider).look_up_lag {
            // A caller's clock may go back.
            Duration::ZERO => Timestamp::MAX,
            lag => self.now().checked_sub(lag).unwrap_or(Timestamp::MIN),
        }
    }

    /// The payments that `wanted` chooses, as a look-up shows them.
    pub fn shown_payments(
        &self,
        provider: Provider,
        wanted: impl Fn(&Payment) -> bool,
    ) -> impl Iterator<Item = (&Subscription, Payment)> {
        let at = self.shown_at(provider);
        let chosen = self.payments_of(provider).filter(move |(_, payment)| wanted(payment));
        chosen.filter_map(move |(owner, payment)| Some((owner, payment.as_of(at)?)))
    }

    pub fn unknown_number(&self, provider: Provider, usual: Reply) -> Reply {
        let error =
            |status: StatusCode| Reply::new(status, json!({"message": status.canonical_reason()}));
        match self.behaviour(provider).unknown_number {
            UnknownNumber::Usual => usual,
            UnknownNumber::NotFound => error(StatusCode::NOT_FOUND),
            UnknownNumber::BadRequest => error(StatusCode::BAD_REQUEST),
            UnknownNumber::EmptyObject => Reply::ok(json!({})),
            UnknownNumber::NullOperations => Reply::ok(json!({"operations": null})),
        }
    }
}

/// A duration as text, such as `90s` or `2d`.
pub(crate) mod duration {
    use std::time::Duration;

    use serde::{Deserialize, Deserializer, Serializer, de::Error};

    pub fn serialize<S: Serializer>(duration: &Duration, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(&humantime::format_duration(*duration))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
        let text = String::deserialize(input)?;
        humantime::parse_duration(&text).map_err(|_| {
            D::Error::custom(format_args!("{text:?} is not a duration, such as \"90s\" or \"2d\""))
        })
    }
}
