//! The ways to deploy, and running one test on several of them.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Topology {
    /// `serve` on SQLite.
    Sqlite,
    /// `serve` on Postgres.
    Postgres,
    /// One `ingress`, RabbitMQ and one `worker` on SQLite.
    RabbitSqlite,
    /// One `ingress`, RabbitMQ and two `worker`s on Postgres.
    Cluster,
}

impl Topology {
    pub fn has_postgres(self) -> bool {
        matches!(self, Self::Postgres | Self::Cluster)
    }

    pub fn has_broker(self) -> bool {
        matches!(self, Self::RabbitSqlite | Self::Cluster)
    }
}

/// Makes tests of `async fn NAME(topology: Topology)`, ignored where they need servers:
/// `run_on!([sqlite, postgres, rabbit_sqlite, cluster]: first_test, second_test);`
#[macro_export]
macro_rules! run_on {
    ($topologies:tt: $($test:ident),+ $(,)?) => {
        $($crate::run_on!(@module $test $topologies);)+
    };
    (@module $test:ident [$($topology:ident),+]) => {
        mod $test {
            $($crate::run_on!(@pick $test $topology);)+
        }
    };
    (@pick $test:ident sqlite) => {
        $crate::run_on!(@test $test sqlite Sqlite);
    };
    (@pick $test:ident postgres) => {
        $crate::run_on!(@test $test postgres Postgres #[ignore = "needs Postgres"]);
    };
    (@pick $test:ident rabbit_sqlite) => {
        $crate::run_on!(@test $test rabbit_sqlite RabbitSqlite #[ignore = "needs RabbitMQ"]);
    };
    (@pick $test:ident cluster) => {
        $crate::run_on!(@test $test cluster Cluster #[ignore = "needs Postgres and RabbitMQ"]);
    };
    (@test $test:ident $name:ident $variant:ident $(#[$ignore:meta])?) => {
        #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
        $(#[$ignore])?
        async fn $name() {
            super::$test($crate::Topology::$variant).await;
        }
    };
}
