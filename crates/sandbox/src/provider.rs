//! The providers and the calls that they take.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A provider that the sandbox simulates.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Provider {
    Monnet,
    OneKey,
    TumiPay,
    Yandex,
}

impl Provider {
    pub const ALL: [Self; 4] = [Self::Monnet, Self::OneKey, Self::TumiPay, Self::Yandex];

    /// The name in URLs and configuration.
    pub fn name(self) -> &'static str {
        match self {
            Self::Monnet => "monnet",
            Self::OneKey => "onekey",
            Self::TumiPay => "tumipay",
            Self::Yandex => "yandex",
        }
    }

    /// The name that people read.
    pub(crate) fn title(self) -> &'static str {
        match self {
            Self::Monnet => "Monnet",
            Self::OneKey => "OneKey",
            Self::TumiPay => "TumiPay",
            Self::Yandex => "Yandex Pay",
        }
    }
}

impl fmt::Display for Provider {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// A kind of call to a provider.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Operation {
    Create,
    /// All but Yandex Pay.
    Cancel,
    /// OneKey and Yandex Pay.
    GetSubscription,
    /// OneKey.
    GetDeposit,
    /// OneKey.
    GetRefund,
    /// Yandex Pay's order, and Monnet's payment status query.
    GetOrder,
    /// Yandex Pay's `/api/jwks`.
    GetKeys,
    /// Monnet's payin, Yandex Pay's recur, and TumiPay's authorisation, first or renewed.
    Charge,
    /// TumiPay.
    Capture,
    /// OneKey and Yandex Pay.
    Refund,
}
