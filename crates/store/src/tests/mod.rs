//! One suite, run on both databases.

#![expect(deprecated, reason = "they also test `compat`, which is a thin layer over a batch")]

mod dead_rows;
mod deliveries;
mod event_waits;
mod events;
mod fixture;
mod forecasts;
pub(crate) mod plans;
mod queues;
mod round_trips;
mod search;
mod subscriptions;
mod work;
mod writers;

/// Makes two tests of each `async fn NAME(rig: Rig)`.
macro_rules! on_both {
    ($($name:ident),+ $(,)?) => {
        mod sqlite {$(
            #[tokio::test]
            async fn $name() {
                super::$name(super::Fixture::sqlite().await).await;
            }
        )+}

        mod postgres {$(
            #[tokio::test]
            #[ignore = "needs Postgres"]
            async fn $name() {
                super::$name(super::Fixture::postgres().await).await;
            }
        )+}
    };
}

use on_both;
