//! Statuses, holds and what makes up for a lost answer or webhook.

mod polling;
mod second_subscriptions;
mod statuses;
mod unknown_creates;
