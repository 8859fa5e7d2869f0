//! Reading an account's settings.

use std::sync::Arc;
use std::time::Duration;

use jiff::tz::TimeZone;
use subgate_domain::input::{Field, Fields};
use subgate_domain::{
    AccountName, ChargedByProvider, Mask, RecordCalls, Reloadable, Rules, ScheduleRules,
};

use super::Account;
use crate::http::{Client, endpoint};
use crate::provider::{Parts, Setup};
use crate::registry::{PROVIDERS, provider_names};
use crate::{Operation, charge_settings};

const DEFAULT_MAX_CALLS: usize = 16;
const SHORTEST_WAIT: Duration = Duration::from_millis(10);
const LONGEST_WAIT: Duration = Duration::from_hours(24 * 365);
const LONGEST_TIMEOUT: Duration = Duration::from_mins(2);

impl Account {
    /// Reads an account's settings, except those that ingress reads. Whatever is wrong becomes a
    /// fault of `settings`.
    pub fn configure(name: AccountName, settings: &Fields<'_>) -> Option<Self> {
        let chosen = settings.get("provider").required().one_of(&provider_names());
        let Some(provider) = PROVIDERS.iter().find(|provider| Some(provider.name) == chosen) else {
            settings.excuse_the_rest();
            return None;
        };
        let base_url = endpoint(&settings.get("base_url"));
        let mut rules = timed(provider.rules.clone(), settings);
        let max_calls = settings.get("max_calls").integer(1..=1024).unwrap_or(DEFAULT_MAX_CALLS);
        let record_calls = settings.get("record_calls").parse().unwrap_or(RecordCalls::Writes);
        let timezone = timezone(&settings.get("timezone"), provider.timezone);
        let mut schedule_rules = ScheduleRules::new(timezone);
        let client = Arc::new(Client::configure(name.clone(), rules.timeout, settings));
        client.transport.warn_of_unused_ca(base_url.as_ref(), settings);
        let parts = settings.get("charges").section(|section| {
            let charges = section.whole().is_present().then_some(section);
            rules.charges =
                charges.and_then(|it| charge_settings::read_rules(provider, settings, it));
            charges.into_iter().for_each(|charges| schedule_rules.read(charges));
            let setup = Setup { settings, base_url: base_url.as_ref(), charges, client: &client };
            (provider.configure)(&setup)
        })?;
        // Ingress checks this token, and a create may send it as part of the webhooks' URL.
        settings.get("webhook_token").secret();
        let parts =
            Parts { secrets: Mask::default().with(settings.whole().secrets_read()), ..parts };
        let signature_header = parts.verifier.as_ref().and_then(|v| v.header()).map(str::to_owned);
        let (client, parts) = (Reloadable::from(client), Reloadable::new(parts));
        let mut account = Self {
            name,
            provider,
            rules,
            schedule_rules,
            max_calls,
            record_calls,
            base_url,
            signature_header,
            client,
            parts,
        };
        account.rules.looks_up = account.can(Operation::LookUp);
        account.rules.looks_up_payments = account.can(Operation::LookUpPayment);
        if account.api().is_some_and(|api| api.makes_all_charges()) {
            account.rules.charged_by_provider = ChargedByProvider::None;
        }
        let refunds = settings.get("allow_refunds");
        account.rules.allow_refunds = refunds.boolean().unwrap_or(false);
        if account.rules.allow_refunds && !account.offers(Operation::Refund) {
            refunds.warn(match account.can(Operation::Create) {
                true => "has no effect: this provider publishes no refund call",
                false => "has no effect: the account has no base_url, so it only receives",
            });
        }
        Some(account)
    }

    /// Takes the credentials, CA and proxy of `new`, whose other settings must be the same. Calls
    /// under way finish with the old ones.
    pub fn reload(&self, new: &Self) {
        self.client.set(new.client.get());
        self.parts.set(new.parts.get());
    }
}

fn timezone(field: &Field<'_>, default: &str) -> TimeZone {
    field
        .time_zone()
        .unwrap_or_else(|| TimeZone::get(default).expect("every default is a built-in zone"))
}

fn timed(rules: Rules, settings: &Fields<'_>) -> Rules {
    let wait = |name| settings.get(name).duration(SHORTEST_WAIT..=LONGEST_WAIT);
    let timeout = settings.get("timeout").duration(SHORTEST_WAIT..=LONGEST_TIMEOUT);
    let grace = settings.get("access_grace").duration(Duration::ZERO..=LONGEST_WAIT);
    Rules {
        timeout: timeout.unwrap_or(rules.timeout),
        pending_ttl: wait("pending_ttl").unwrap_or(rules.pending_ttl),
        reconciles: settings.get("reconcile").boolean().unwrap_or(rules.reconciles),
        poll_pending: wait("poll_pending").unwrap_or(rules.poll_pending),
        poll_active: wait("poll_active").unwrap_or(rules.poll_active),
        access_grace: grace.unwrap_or(rules.access_grace),
        allow_triggers: settings.get("allow_triggers").boolean().unwrap_or(rules.allow_triggers),
        one_active_per_number: settings.get("one_active_per_number").boolean().unwrap_or(false),
        ..rules
    }
}
