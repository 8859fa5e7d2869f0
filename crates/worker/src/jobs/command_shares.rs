//! Each account's share of the commands that a worker runs at once, so that a provider that hangs
//! holds up only its own.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use subgate_broker::PREFETCH;
use subgate_domain::AccountName;
use tokio::sync::Notify;

/// An account may run this many commands for each place that is still free. One account thus gets
/// two thirds of the places, and several leave some for the next.
const PER_FREE_PLACE: usize = 2;

#[derive(Default)]
pub(super) struct Shares {
    running: Mutex<HashMap<AccountName, usize>>,
    freed: Notify,
}

/// One running command, until it is dropped.
pub(super) struct Place<'s> {
    shares: &'s Shares,
    account: AccountName,
}

impl Shares {
    /// Waits until the account has less than its share. Cancel-safe.
    pub async fn place_for(&self, account: &AccountName) -> Place<'_> {
        loop {
            let freed = self.freed.notified();
            if self.take(account) {
                return Place { shares: self, account: account.clone() };
            }
            freed.await;
        }
    }

    fn take(&self, account: &AccountName) -> bool {
        let mut running = self.running();
        let free = usize::from(PREFETCH).saturating_sub(running.values().sum());
        let own = running.entry(account.clone()).or_default();
        let has_room = *own < free * PER_FREE_PLACE;
        *own += usize::from(has_room);
        has_room
    }

    fn running(&self) -> MutexGuard<'_, HashMap<AccountName, usize>> {
        self.running.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        self.shares.running().entry(self.account.clone()).and_modify(|own| *own -= 1);
        self.shares.freed.notify_waiters();
    }
}
