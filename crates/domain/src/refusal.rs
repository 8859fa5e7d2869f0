//! Webhook requests that were turned away, summed up for the operator.

use std::net::IpAddr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::AccountName;

/// One sender, refused for one reason. A provider's own address here means a wrong allowlist.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct RefusedSender {
    pub account: AccountName,
    #[schema(value_type = Option<String>)]
    pub address: Option<IpAddr>,
    pub reason: String,
    pub count: u64,
    #[schema(value_type = String, format = DateTime)]
    pub last_at: Timestamp,
}
