//! The keys of `[accounts.NAME.charges]` that every provider has.

use std::time::Duration;

use subgate_domain::ChargeRules;
use subgate_domain::input::Fields;

use crate::charges::ChargeSupport;
use crate::provider::Provider;

const MAX_PER_DAY: u32 = 100_000_000;

const SHORTEST_WAIT: Duration = Duration::from_millis(10);

const LONGEST_WAIT: Duration = Duration::from_hours(24 * 30);

pub(crate) fn read_rules(
    provider: &Provider,
    account: &Fields<'_>,
    charges: &Fields<'_>,
) -> Option<ChargeRules> {
    if provider.charges == ChargeSupport::None {
        charges.excuse_the_rest();
        return charges.whole().refuse("must be left out: this provider makes its charges itself");
    }
    if !account.get("base_url").is_present() {
        let rule = "needs the account's base_url and credentials: without them it only receives";
        charges.whole().refuse::<()>(rule);
    }
    let limit = charges.get("max_amount").required();
    let max_amount = match limit.amount(provider.rules.currency) {
        Some(zero) if zero.decimal().is_zero() => limit.refuse("must be more than zero"),
        amount => amount,
    };
    let max_per_day = charges.get("max_per_day").required().integer(1..=MAX_PER_DAY);
    let flag_after = charges.get("flag_after").duration(SHORTEST_WAIT..=LONGEST_WAIT);
    let resends = provider.charges == ChargeSupport::Resent
        && charges.get("resend").boolean().unwrap_or(true);
    Some(ChargeRules {
        max_amount: max_amount?,
        max_per_day: max_per_day?,
        flag_after: flag_after.unwrap_or(ChargeRules::DEFAULT_FLAG_AFTER),
        resends,
    })
}
