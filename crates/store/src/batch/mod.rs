//! The rows that one transaction works on, in memory.
//!
//! [`Reader::load`] reads what the [`Keys`] name with one statement. Rules then change the
//! [`Batch`] with no I/O, and [`Writer::stage`] turns the result into one more statement. So a
//! transaction costs the same round trips for one operation as for a thousand.

mod deliveries;
mod keys;
mod pushes;
mod tasks;

use jiff::Timestamp;
use subgate_domain::{AccountName, AuditEntry, Changes, Charging, Payment, ProviderId, Record};

pub use deliveries::Deliveries;
pub use keys::Keys;
pub use pushes::{Pushes, SinkKeys};
pub use tasks::Tasks;

use crate::sql::{Row, Select, Sql, sql};
use crate::{MisconfiguredAccounts, NewCall, Reader, Result, StoreError, Wanted, Writer};

const MAX_REPLACEMENTS_IN_A_ROW: usize = 8;

/// The rows that a transaction has loaded, and its changes to them.
#[derive(Default)]
pub struct Batch {
    /// A record may come more than once.
    pub records: Vec<Record>,
    pub payments: Vec<Payment>,
    /// To be added to the audit log.
    pub audit_entries: Vec<AuditEntry>,
    /// To be added to the record of calls.
    pub calls: Vec<NewCall>,
    pub charging: Vec<(AccountName, Charging)>,
    pub deliveries: Deliveries,
    pub tasks: Tasks,
    pub pushes: Pushes,
    pub misconfigured: MisconfiguredAccounts,
    /// Postgres's clock at the load. Workers on SQLite share their machine's clock instead.
    pub store_time: Option<Timestamp>,
}

type ReadRow<'a> = Box<dyn Fn(&mut Batch, &mut Row) -> Result<()> + Send + 'a>;

/// The queries of one load, each with a function that puts its rows in the batch.
#[derive(Default)]
pub(crate) struct Load<'a> {
    selects: Vec<Select>,
    readers: Vec<ReadRow<'a>>,
}

impl<'a> Load<'a> {
    /// `read` gets every column as text.
    pub fn select(
        &mut self,
        columns: &'static [&'static str],
        from: Sql,
        read: impl Fn(&mut Batch, &mut Row) -> Result<()> + Send + 'a,
    ) {
        self.selects.push(Select { columns, from });
        self.readers.push(Box::new(read));
    }
}

impl Reader {
    /// Loads all that `keys` name, as a rule with one statement. Tasks and pushes count as due by `now`.
    pub async fn load(&mut self, keys: &Keys<'_>, now: Timestamp) -> Result<Batch> {
        let mut load = Load::default();
        keys.select_records(&mut load);
        crate::charging::select(&mut load);
        if self.link.is_remote() {
            select_time(&mut load);
        }
        deliveries::select(keys, &mut load);
        keys.due_tasks
            .iter()
            .for_each(|(lane, limit)| tasks::select(*lane, *limit, now, &mut load));
        keys.sinks.iter().for_each(|sink| sink.select(now, &mut load));
        let mut batch = self.run_load(load).await?;
        self.load_linked(&mut batch.records).await?;
        Ok(batch)
    }

    /// Adds the subscriptions that these replace, or were replaced by. Few have any, and only then
    /// does it cost a statement.
    async fn load_linked(&mut self, records: &mut Vec<Record>) -> Result<()> {
        let mut checked = 0;
        for _ in 0..MAX_REPLACEMENTS_IN_A_ROW {
            let ids: Vec<_> =
                records[checked..].iter().flat_map(|it| it.workings.linked()).collect();
            if ids.is_empty() {
                break;
            }
            checked = records.len();
            records.extend(self.records(&Wanted { ids, ..Wanted::default() }).await?);
        }
        Ok(())
    }

    pub async fn payments_named(&mut self, provider_ids: &[&ProviderId]) -> Result<Vec<Payment>> {
        let keys = Keys { payments: provider_ids.to_vec(), ..Keys::default() };
        Ok(self.load(&keys, Timestamp::UNIX_EPOCH).await?.payments)
    }

    pub(crate) async fn run_load(&mut self, load: Load<'_>) -> Result<Batch> {
        let mut batch = Batch::default();
        if let Some(query) = Sql::combine(load.selects) {
            for mut row in self.link.rows(query).await? {
                let part: usize = row.parsed()?;
                load.readers[part](&mut batch, &mut row)?;
            }
        }
        Ok(batch)
    }
}

fn select_time(load: &mut Load<'_>) {
    const MILLISECONDS: &str = "(extract(epoch FROM clock_timestamp()) * 1000)::bigint";
    load.select(&[MILLISECONDS], sql("(SELECT 1) AS once"), |batch, row| {
        let time = Timestamp::from_millisecond(row.parsed()?);
        batch.store_time = Some(time.map_err(|_| StoreError::corrupt::<Timestamp>())?);
        Ok(())
    });
}

impl Writer {
    /// Removes pushes and makes the next of each subject due. Returns how many there were.
    pub async fn finish_pushes(
        &mut self,
        outlet: &str,
        ids: Vec<i64>,
        now: Timestamp,
    ) -> Result<usize> {
        let sinks = vec![SinkKeys { outlet, finished: ids, ..SinkKeys::default() }];
        let mut batch = self.load(&Keys { sinks, ..Keys::default() }, now).await?;
        let finished = batch.pushes.finish(outlet, now);
        self.stage(batch, &Changes::default());
        Ok(finished)
    }

    /// Adds what the rules changed to the transaction. It is sent with the commit.
    pub fn stage(&mut self, batch: Batch, changes: &Changes) {
        self.save_records(&changes.updated, &changes.added);
        self.save_payments(&changes.removed_payments, &changes.payments);
        self.save_schedules(changes.updated.iter().chain(&changes.added));
        self.remove_schedules(&changes.removed_schedules);
        self.save_scheduled_phones(&changes.scheduled_phones);
        self.archive_periods(&changes.archived_periods);
        self.save_totals(&changes.shares);
        self.save_charging(&changes.charging);
        self.append_events(&changes.events);
        self.append_actions(&changes.actions);
        self.append_audit_entries(batch.audit_entries);
        self.append_calls(batch.calls);
        batch.deliveries.stage(self);
        batch.tasks.stage(&changes.tasks, self);
        batch.pushes.stage(self);
        batch.misconfigured.stage(self);
        self.save_search_terms(changes);
    }
}
