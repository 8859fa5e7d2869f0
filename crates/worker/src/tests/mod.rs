mod batches;
mod groups;
mod model;
mod simulation;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use jiff::Timestamp;
use serde_json::json;
use subgate_domain::input::{Faults, Field, Json};
use subgate_domain::{Created, Delivery, DeliveryId, Failure, NewCreate, SubscriptionId, after};
use subgate_providers::{Account, Accounts};
use subgate_store::{Settings, Store, StoreError};
use tempfile::TempDir;

use crate::driver::{RecordCall, SettleCall};
use crate::operations::create::{Create, CreateCall};
use crate::{CreateError, Parts, Retention, Worker};

/// A worker with one Monnet account, a store of its own, a clock that stands still and no jobs.
struct Fixture {
    worker: Worker,
    clock: Arc<Mutex<Timestamp>>,
    folder: TempDir,
}

impl Fixture {
    async fn new() -> Self {
        let settings = json!({"provider": "monnet", "base_url": "http://127.0.0.1:1", "merchant_id": 674, "key_payin": "key"}).to_string();
        let faults = Faults::default();
        let account = Field::new("", Json::parse(&settings).ok(), &faults)
            .section(|fields| Account::configure("peru".parse().unwrap(), fields));
        let accounts = Accounts::from_iter([faults.verdict(account).unwrap()]);

        let folder = TempDir::new().unwrap();
        let store = Store::open(&Settings::sqlite(folder.path().join("test.db"))).await.unwrap();
        let parts = Parts {
            store,
            accounts,
            broker: None,
            sinks: Vec::new(),
            retention: Retention::default(),
        };
        let clock = Arc::new(Mutex::new(Timestamp::from_second(1_800_000_000).unwrap()));
        let shared = Arc::clone(&clock);
        Self { worker: Worker::with_clock(parts, move || *shared.lock().unwrap()), clock, folder }
    }

    fn pass(&self, time: Duration) {
        let mut now = self.clock.lock().unwrap();
        *now = after(*now, time);
    }

    fn webhook(&self, provider_id: u32, phone: &str, status: &str) -> Delivery {
        let body = json!({"subscriptionId": provider_id, "chargeType": "ON_DEMAND", "customerId": phone, "status": status}).to_string();
        let (account, now) = (self.worker.accounts().get("peru").unwrap(), self.worker.now());
        Delivery {
            id: DeliveryId::new(now),
            account: account.name().clone(),
            provider: account.provider().to_owned(),
            received_at: now,
            sender: None,
            triggered: false,
            notice: account.read(body.as_bytes()),
            body: body.into(),
        }
    }
}

/// The driver's two transactions apart, so that other things can happen between them.
impl Worker {
    async fn begin_create(&self, create: &Arc<NewCreate>) -> Result<(), CreateError> {
        let request = Create::new(create, self.rulebook().of(&create.subscription.account));
        let recorded = self.write_without_unparking(RecordCall(request.into())).await?;
        recorded.map(drop).or_else(|first| first.map(drop))
    }

    async fn settle_create(
        &self,
        id: SubscriptionId,
        reply: &Result<Created, Failure>,
    ) -> Result<(), StoreError> {
        let account = Arc::clone(self.accounts().get("peru").unwrap());
        let call = CreateCall { id, body: String::new(), attempt: 0 };
        self.write(Arc::new(SettleCall { account, call, reply: reply.clone() })).await.map(drop)
    }
}
