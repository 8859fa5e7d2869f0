//! Updates: the merchant changes what it told us about a subscription. The provider is not told.

use super::Book;
use crate::input::{Field, Fields};
use crate::request::{self, MAX_METADATA_ENTRIES, MAX_TEXT_CHARS};
use crate::{ActionKind, Actor, Document, EventType, Metadata, Subscription, SubscriptionId};

/// `None` leaves a value as it is, and `Some(None)` clears it.
type Change<T> = Option<Option<T>>;

/// A request to change a subscription's customer, metadata or plan name.
#[derive(Clone, Default, PartialEq)]
pub struct SubscriptionUpdate {
    customer_id: Change<String>,
    email: Change<String>,
    first_name: Change<String>,
    last_name: Change<String>,
    document: Change<Document>,
    plan_name: Change<String>,
    clears_metadata: bool,
    removed_metadata: Vec<String>,
    metadata: Metadata,
}

/// Why an update is not made.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum UpdateRefusal {
    #[error("its customer was erased")]
    Erased,
    #[error("its create is still waiting for the provider's answer")]
    Unsettled,
    #[error("its metadata would have over {MAX_METADATA_ENTRIES} entries")]
    TooMuchMetadata,
}

impl SubscriptionUpdate {
    pub fn read(body: &Fields<'_>) -> Option<Self> {
        let text = |field: &Field<'_>| field.text(MAX_TEXT_CHARS);
        let [customer, plan, metadata] = ["customer", "plan", "metadata"].map(|it| body.get(it));
        if ![&customer, &plan, &metadata].iter().any(|it| it.is_present() || it.is_null()) {
            body.whole().refuse::<()>("must have customer, metadata or plan");
        }
        for field in [&customer, &plan].into_iter().filter(|field| field.is_null()) {
            field.refuse::<()>("cannot be null; give null for each member to clear");
        }
        let plan_name = plan.section(|plan| {
            refuse(plan, &["amount", "interval"], "cannot be changed here; change the schedule");
            change(&plan.get("name"), text)
        });
        let entries = metadata.entries(usize::MAX).into_iter();
        let removed = entries.filter(|(_, value)| value.is_null()).map(|(key, _)| key);
        let update = Self {
            plan_name,
            clears_metadata: metadata.is_null(),
            removed_metadata: removed.collect(),
            metadata: request::read_metadata(&metadata),
            ..Self::default()
        };
        Some(customer.section(|customer| {
            refuse(
                customer,
                &["phone"],
                "cannot be changed; a new number needs a new subscription",
            );
            Self {
                customer_id: change(&customer.get("id").exact(), text),
                email: change(&customer.get("email"), request::email),
                first_name: change(&customer.get("first_name"), text),
                last_name: change(&customer.get("last_name"), text),
                document: change(&customer.get("document"), request::document),
                ..update
            }
        }))
    }

    /// Returns the names of the fields that it changed.
    fn apply(&self, subscription: &mut Subscription) -> Vec<&'static str> {
        let Subscription { customer, plan, metadata, .. } = subscription;
        let mut merged = metadata.clone();
        merged.retain(|key, _| !self.clears_metadata && !self.removed_metadata.contains(key));
        merged.extend(self.metadata.clone());
        let changed = [
            ("customer.id", set(&mut customer.id, &self.customer_id)),
            ("customer.email", set(&mut customer.email, &self.email)),
            ("customer.first_name", set(&mut customer.first_name, &self.first_name)),
            ("customer.last_name", set(&mut customer.last_name, &self.last_name)),
            ("customer.document", set(&mut customer.document, &self.document)),
            ("plan.name", set(&mut plan.name, &self.plan_name)),
            ("metadata", set(metadata, &Some(merged))),
        ];
        changed.into_iter().filter(|(_, is_changed)| *is_changed).map(|(name, _)| name).collect()
    }
}

fn change<T>(field: &Field<'_>, read: impl FnOnce(&Field<'_>) -> Option<T>) -> Change<T> {
    // It may be a script's unset variable.
    if field.is_empty_string() {
        return field.refuse("must not be empty; give null to clear it");
    }
    if field.is_null() { Some(None) } else { read(field).map(Some) }
}

fn refuse(fields: &Fields<'_>, names: &[&'static str], reason: &str) {
    for field in names.iter().map(|name| fields.get(name)) {
        if field.is_present() || field.is_null() {
            field.refuse::<()>(reason);
        }
    }
}

/// True if the value changed.
fn set<T: Clone + PartialEq>(value: &mut T, new: &Option<T>) -> bool {
    new.as_ref().is_some_and(|new| std::mem::replace(value, new.clone()) != *new)
}

impl Book<'_> {
    /// An update that changes nothing writes no event.
    pub fn update(
        &mut self,
        id: SubscriptionId,
        update: &SubscriptionUpdate,
        actor: Actor,
    ) -> Result<(), UpdateRefusal> {
        let record = self.record(id);
        let (status, mut updated) = (record.status(), record.subscription.clone());
        let changed = update.apply(&mut updated);
        let changes_metadata = updated.metadata != record.subscription.metadata;
        if record.workings.erased {
            return Err(UpdateRefusal::Erased);
        }
        // A create that got no answer finds its webhook by its metadata.
        if record.is_in_flight() || record.is_unsettled() && changes_metadata {
            return Err(UpdateRefusal::Unsettled);
        }
        if changes_metadata && updated.metadata.len() > MAX_METADATA_ENTRIES {
            return Err(UpdateRefusal::TooMuchMetadata);
        }
        if !changed.is_empty() {
            self.edit(id).subscription = updated;
            self.log(id, ActionKind::Update, actor, format!("Changed: {}.", changed.join(", ")));
            self.announce(id, EventType::SubscriptionUpdated, status);
        }
        Ok(())
    }
}
