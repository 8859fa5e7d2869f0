//! Made-up deliveries, for building an integration without a provider.

use serde::Serialize;
use subgate_domain::{
    Delivery, DeliveryId, Metadata, Notice, Phone, ProviderId, Status, Subscription,
};
use subgate_providers::{Account, Sample};
use subgate_store::{DeliverySummary, StoreError};

use crate::Worker;

#[derive(Debug, Clone)]
pub struct Trigger {
    pub status: Status,
    pub provider_id: ProviderId,
    pub phone: Option<Phone>,
    pub metadata: Metadata,
}

#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
pub struct Triggered {
    pub delivery: DeliverySummary,
    /// Null while the delivery is parked.
    #[schema(required)]
    pub subscription: Option<Subscription>,
}

#[derive(Debug, thiserror::Error)]
pub enum TriggerError {
    #[error("this provider has no word for {0}")]
    NoSuchStatus(Status),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl Worker {
    pub async fn trigger(
        &self,
        account: &Account,
        trigger: Trigger,
    ) -> Result<Triggered, TriggerError> {
        let Trigger { status, provider_id, phone, metadata } = trigger;
        let now = self.now();
        let body = account.sample(&Sample { status, provider_id, phone, metadata, now });
        let notice = match account.read_sample(&body) {
            Notice::Subscription(report) => Notice::Subscription(report),
            _ => return Err(TriggerError::NoSuchStatus(status)),
        };
        let id = DeliveryId::new(now);
        let (account, provider) = (account.name().clone(), account.provider().to_owned());
        self.apply(&[Delivery {
            id,
            account,
            provider,
            received_at: now,
            sender: None,
            triggered: true,
            body,
            notice,
        }])
        .await?;

        let kept = self.store().read().await?.delivery(id).await?;
        let delivery = kept.ok_or(StoreError::Corrupt("delivery"))?.summary;
        let subscription = match delivery.subscription_id {
            Some(id) => self.subscription(id).await?,
            None => None,
        };
        Ok(Triggered { delivery, subscription })
    }
}
