//! Accounts as the rules see them: a name and a set of capabilities, with no provider's name.

use std::collections::HashMap;
use std::fmt;
use std::str::FromStr;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use jiff::tz::TimeZone;

use crate::string_enum::as_json_string;
use crate::{ChargeRules, Country, Currency, Record, ScheduleRules};

/// The name of an account. It is safe in a URL, a routing key and a metric label.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AccountName(Arc<str>);

/// Text that is not an [`AccountName`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("must be 1 to 64 of a-z, 0-9 and _")]
pub struct InvalidAccountName;

impl AccountName {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The name without a copy, for metric labels.
    pub fn shared(&self) -> Arc<str> {
        Arc::clone(&self.0)
    }
}

impl FromStr for AccountName {
    type Err = InvalidAccountName;

    fn from_str(text: &str) -> Result<Self, InvalidAccountName> {
        let allowed = |b| matches!(b, b'a'..=b'z' | b'0'..=b'9' | b'_');
        if (1..=64).contains(&text.len()) && text.bytes().all(allowed) {
            Ok(Self(text.into()))
        } else {
            Err(InvalidAccountName)
        }
    }
}

impl fmt::Display for AccountName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

as_json_string!(AccountName, "peru", pattern = "^[a-z0-9_]{1,64}$");

/// What an account's provider and settings mean for its subscriptions.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Rules {
    /// The country of a number that is written without one.
    pub country: Option<Country>,
    /// The currency of an amount that names none.
    pub currency: Option<Currency>,
    /// The longest that one call to the provider takes.
    pub timeout: Duration,
    pub pending_ttl: Duration,
    /// The provider has a status query, and the account has credentials for it.
    pub looks_up: bool,
    /// The provider has a status query for payments, and the account has credentials for it.
    pub looks_up_payments: bool,
    /// `None` while charges are off.
    pub charges: Option<ChargeRules>,
    /// Polling is switched on.
    pub reconciles: bool,
    /// The wait before the first poll of a pending subscription. Later waits double.
    pub poll_pending: Duration,
    /// The time between polls of an active subscription.
    pub poll_active: Duration,
    /// The provider honours an idempotency key, so an `unknown` create may be sent again.
    pub resends: bool,
    /// The provider's notices say enough to recognise a create that got no answer.
    pub adopts: bool,
    /// The provider needs a `reference` that is used once.
    pub unique_reference: bool,
    /// A cancel names the customer and not the subscription, so it could hit a newer one.
    pub cancels_by_customer: bool,
    /// Triggers, which are simulated deliveries, are accepted.
    pub allow_triggers: bool,
    /// subgate may ask the provider for refunds.
    pub allow_refunds: bool,
    /// The provider makes one refund for each key, so an `unknown` one may be sent again.
    pub resends_refunds: bool,
    /// A create is refused for a number that has an active subscription.
    pub one_active_per_number: bool,
    /// The provider accepts a phone that is not a valid number, and checks it itself.
    pub takes_any_phone: bool,
    pub charged_by_provider: ChargedByProvider,
    /// Where the provider charges: how long access lasts after a failed payment.
    pub access_grace: Duration,
}

/// Which of an account's subscriptions the provider charges by itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ChargedByProvider {
    None,
    /// Those with one of these charge types.
    OfType(&'static [&'static str]),
    All,
}

impl Rules {
    pub const RECEIVE_ONLY: Self = Self {
        country: None,
        currency: None,
        timeout: Duration::from_secs(10),
        pending_ttl: Duration::from_mins(30),
        looks_up: false,
        looks_up_payments: false,
        charges: None,
        reconciles: true,
        poll_pending: Duration::from_secs(10),
        poll_active: Duration::from_hours(24),
        resends: false,
        adopts: false,
        unique_reference: false,
        cancels_by_customer: false,
        allow_triggers: true,
        allow_refunds: false,
        resends_refunds: false,
        one_active_per_number: false,
        takes_any_phone: false,
        charged_by_provider: ChargedByProvider::None,
        access_grace: Duration::from_hours(7 * 24),
    };

    pub fn provider_charges(&self, record: &Record) -> bool {
        match (self.charged_by_provider, &record.workings.charge_type) {
            (ChargedByProvider::OfType(types), Some(own)) => {
                types.iter().any(|name| name.eq_ignore_ascii_case(own))
            }
            (which, _) => which == ChargedByProvider::All,
        }
    }

    pub fn polls(&self) -> bool {
        self.looks_up && self.reconciles
    }
}

/// The [`Rules`] of every account, by name.
#[derive(Debug, Clone, Default)]
pub struct Rulebook {
    rules: HashMap<AccountName, Rules>,
    schedules: HashMap<AccountName, ScheduleRules>,
}

impl Rulebook {
    /// An account that this process does not know still has its notices applied: ingress may have
    /// been given the new configuration first.
    pub fn of(&self, account: &AccountName) -> &Rules {
        self.rules.get(account).unwrap_or(&Rules::RECEIVE_ONLY)
    }

    pub(crate) fn knows(&self, account: &AccountName) -> bool {
        self.rules.contains_key(account)
    }

    /// Adds the accounts' settings for schedules.
    pub fn with_schedules(
        self,
        schedules: impl IntoIterator<Item = (AccountName, ScheduleRules)>,
    ) -> Self {
        Self { schedules: schedules.into_iter().collect(), ..self }
    }

    /// An account that this process does not know has the defaults. Nothing is charged on it.
    pub fn schedules_of(&self, account: &AccountName) -> &ScheduleRules {
        static DEFAULTS: LazyLock<ScheduleRules> =
            LazyLock::new(|| ScheduleRules::new(TimeZone::UTC));
        self.schedules.get(account).unwrap_or(&DEFAULTS)
    }
}

impl FromIterator<(AccountName, Rules)> for Rulebook {
    fn from_iter<I: IntoIterator<Item = (AccountName, Rules)>>(accounts: I) -> Self {
        Self { rules: accounts.into_iter().collect(), schedules: HashMap::new() }
    }
}
