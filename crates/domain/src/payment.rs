//! One charge, as its provider reported it.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{AccountName, Amount, Currency, PaymentId, PaymentStatus, ProviderId, SubscriptionId};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Payment {
    pub id: PaymentId,
    pub account: AccountName,
    pub provider_id: ProviderId,
    /// Null when the provider names no subscription that we know.
    #[schema(required)]
    pub subscription_id: Option<SubscriptionId>,
    pub status: PaymentStatus,
    #[schema(required)]
    pub provider_status: Option<String>,
    #[schema(required)]
    pub amount: Option<Amount>,
    #[schema(required)]
    pub currency: Option<Currency>,
    #[schema(value_type = String, format = DateTime)]
    pub created_at: Timestamp,
    #[schema(value_type = String, format = DateTime)]
    pub updated_at: Timestamp,
}
