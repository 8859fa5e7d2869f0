//! One suite, run on both databases.

#![expect(deprecated, reason = "they also test `compat`, which is a thin layer over a batch")]

mod deliveries;
mod events;
mod fixture;
pub(crate) mod plans;
mod queues;
mod round_trips;
mod subscriptions;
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
