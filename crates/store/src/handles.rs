//! The store, and the two ways to use it: a reader, and a writer's transaction.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use subgate_domain::{Changes, SubscriptionId};
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::counters::Counters;
use crate::event_waits::EventWaits;
use crate::settings::Target;
use crate::sql::{self, Inspection, Mode, Pool, PooledConnection};
use crate::{Batch, Cursor, Result, Settings};

/// A handle to the database, which gives out readers and writers. It is cheap to clone.
#[derive(Clone)]
pub struct Store(Arc<Shared>);

struct Shared {
    readers: Arc<Pool>,
    writer: Arc<Pool>,
    events: watch::Sender<()>,
    event_waits: Arc<EventWaits>,
    /// They stop when the last clone of the store goes.
    _tasks: JoinSet<()>,
}

impl Store {
    /// Creates or migrates the database. Any number of processes may do so at once.
    pub async fn open(settings: &Settings) -> Result<Self> {
        let Settings { target, readers } = settings;
        for warning in sql::prepare(target, Mode::Migrate).await?.warnings {
            tracing::warn!(setting = %warning.field, "{warning}");
        }
        let events = watch::Sender::new(());
        let mut tasks = JoinSet::new();
        if let Target::Postgres(server) = target {
            tasks.spawn(sql::relay_notifications((**server).clone(), events.clone()));
        }
        let readers = Pool::new(target.clone(), false, *readers);
        let event_waits = Arc::<EventWaits>::default();
        tasks.spawn(Arc::clone(&event_waits).run(Arc::clone(&readers), events.subscribe()));
        Ok(Self(Arc::new(Shared {
            readers,
            // On Postgres, a second connection waits for the lock while the first commits.
            writer: Pool::new(target.clone(), true, if settings.is_remote() { 2 } else { 1 }),
            events,
            event_waits,
            _tasks: tasks,
        })))
    }

    /// Fails wherever [`Self::open`] would, and says what it found. It changes nothing.
    pub async fn inspect(settings: &Settings) -> Result<Inspection> {
        sql::prepare(&settings.target, Mode::Check).await
    }

    /// Each of a reader's statements sees what was committed when it began.
    pub async fn read(&self) -> Result<Reader> {
        Ok(Reader { link: self.0.readers.acquire().await? })
    }

    /// Begins a write transaction. There is one writer at a time, so hold it only for database
    /// work, never across a network call.
    pub async fn write(&self) -> Result<Writer> {
        let mut link = self.0.writer.acquire().await?;
        link.begin().await?;
        Ok(Writer {
            reader: Reader { link },
            store: self.clone(),
            counters: Counters::default(),
            wakes_outlets: false,
        })
    }

    /// Empties SQLite's log, which still holds pages from before an erasure. False if a reader is
    /// in the way.
    pub async fn drop_old_pages(&self) -> Result<bool> {
        self.0.writer.acquire().await?.drop_old_pages().await
    }

    /// Fails unless the database answers and takes writes.
    pub async fn ping(&self) -> Result<()> {
        self.read().await?.link.ping().await
    }

    /// A signal that there may be new events. One from another process can be lost, so a reader
    /// must also poll.
    pub fn watch_events(&self) -> watch::Receiver<()> {
        self.0.events.subscribe()
    }

    /// Returns once the feed has an event after `after` for these filters, or cannot be read.
    pub async fn wait_for_event(
        &self,
        after: Cursor,
        subscription: Option<SubscriptionId>,
        types: &[String],
    ) {
        self.0.event_waits.wait(after, subscription, types).await;
    }

    pub async fn close(&self) {
        self.0.readers.close().await;
        self.0.writer.close().await;
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").finish_non_exhaustive()
    }
}

/// A connection for queries. Each table's module adds its own methods.
pub struct Reader {
    pub(crate) link: PooledConnection,
}

/// A transaction, which can also read. Dropping it without [`Self::commit`] undoes it.
pub struct Writer {
    reader: Reader,
    store: Store,
    pub(crate) counters: Counters,
    pub(crate) wakes_outlets: bool,
}

impl Writer {
    /// Writes changes together with their events.
    pub async fn save(&mut self, changes: &Changes) -> Result<()> {
        self.stage(Batch::default(), changes);
        Ok(())
    }

    /// Returns once the transaction is on disk.
    pub async fn commit(mut self) -> Result<()> {
        self.save_counters();
        self.link.commit().await?;
        if self.wakes_outlets {
            self.store.0.events.send_replace(());
        }
        Ok(())
    }
}

impl Deref for Writer {
    type Target = Reader;

    fn deref(&self) -> &Reader {
        &self.reader
    }
}

impl DerefMut for Writer {
    fn deref_mut(&mut self) -> &mut Reader {
        &mut self.reader
    }
}
