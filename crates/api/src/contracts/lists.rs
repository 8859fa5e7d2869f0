//! The parameters that a list and its export share.

#![expect(dead_code, reason = "only their schemas are used")]

use subgate_domain::{AccountName, DecimalMark, PaymentStatus, Status, SubscriptionId};
use utoipa::{IntoParams, ToSchema};

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct SubscriptionFilters {
    account: Option<AccountName>,
    status: Option<Status>,
    /// In any spelling. Without a country code, it is looked for in every country.
    phone: Option<String>,
    provider_id: Option<String>,
    reference: Option<String>,
    /// In any letter case.
    #[param(min_length = 1)]
    email: Option<String>,
    #[param(min_length = 1)]
    customer_id: Option<String>,
    /// Its number, with or without punctuation.
    #[param(min_length = 1)]
    document: Option<String>,
    /// The start of one or more words of the name. Letter case and accents do not count.
    #[param(min_length = 1)]
    name: Option<String>,
    /// `true` leaves only those that need attention.
    attention: Option<bool>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct PaymentFilters {
    account: Option<AccountName>,
    subscription: Option<SubscriptionId>,
    status: Option<PaymentStatus>,
    #[param(min_length = 1)]
    provider_id: Option<String>,
    /// Changed at or after this, which is written like `since`.
    #[param(min_length = 1)]
    updated_since: Option<String>,
    /// `true` leaves only those that need attention.
    attention: Option<bool>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct TotalsFilters {
    account: Option<AccountName>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct PeriodParameters {
    /// Created at or after this: an RFC 3339 time, a date such as `2026-12-01`, or an age such as
    /// `1h`. A date starts at midnight in the zone of `account`, or without one in UTC.
    since: Option<String>,
    /// Created before this, which is written like `since`.
    until: Option<String>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct ExportParameters {
    /// By default, `csv`.
    #[param(inline)]
    format: Option<ExportFormat>,
    /// With `comma`, a CSV file has decimal commas, and semicolons between its cells.
    decimal_mark: Option<DecimalMark>,
}

#[derive(ToSchema)]
#[serde(rename_all = "lowercase")]
enum ExportFormat {
    Csv,
    Jsonl,
}
