//! The Prometheus recorder, and what each metric means.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use metrics::{counter, describe_counter, describe_gauge, describe_histogram, gauge};
use metrics_exporter_prometheus::{BuildError, PrometheusBuilder, PrometheusHandle};

use super::process;

const BUCKETS_SECONDS: [f64; 15] =
    [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0];
/// Samples pile up in memory until this sorts them into buckets.
const UPKEEP_EVERY: Duration = Duration::from_secs(2);

#[rustfmt::skip]
const COUNTERS: &[(&str, &str)] = &[
    ("subgate_webhooks_total", "Webhook requests, by account and HTTP status."),
    ("subgate_api_requests_total", "Requests to the merchant API, by method, route and HTTP status."),
    ("subgate_deliveries_total", "Deliveries that a worker dealt with, by account and outcome."),
    ("subgate_transitions_total", "Status changes, by account and new status."),
    ("subgate_payments_total", "Payments that reached a status, by account, origin and status."),
    ("subgate_refunds_total", "Refunds that reached a status, by account, origin and status."),
    ("subgate_skipped_periods_total", "Periods of schedules that will never be charged."),
    ("subgate_write_operations_total", "Writes that were committed."),
    ("subgate_write_transactions_total", "The transactions that those writes shared."),
    ("subgate_provider_requests_total", "Calls to providers, by account, operation and result."),
    ("subgate_events_relayed_total", "Events that the exchange confirmed."),
    ("subgate_sink_pushes_total", "Attempts to push an event, by sink and result."),
    ("subgate_job_failures_total", "Steps of a background job that failed."),
    ("subgate_spooled_total", "Deliveries written to the spool."),
    ("subgate_spool_set_aside_total", "Spooled deliveries that could not be read back."),
    ("subgate_reloads_total", "Reloads of the configuration, by result."),
    ("subgate_log_lines_dropped_total", "Log lines lost because stderr was not read in time."),
];

#[rustfmt::skip]
const GAUGES: &[(&str, &str)] = &[
    ("subgate_build_info", "Always 1. The label gives the version."),
    ("subgate_webhook_last_kept_timestamp_seconds", "When this process last kept an account's webhook."),
    ("subgate_backlog_size", "Items that wait in a backlog."),
    ("subgate_backlog_oldest_age_seconds", "How long a backlog's oldest item has waited."),
    ("subgate_spool_bytes", "Bytes that the spool holds."),
    ("subgate_subscriptions", "Subscriptions, by account and status."),
    ("subgate_schedules", "Schedules, by account and status."),
    ("subgate_sink_paused", "1 while a sink is sent nothing because of its own answer."),
    ("subgate_breaker_open", "1 while an account's circuit breaker holds its renewals back."),
    ("subgate_renewals_waiting", "Renewals that are due and have no payment under way."),
    ("subgate_renewals_blocked", "Schedules that have the attention code renewal_blocked."),
    ("subgate_charging_paused", "1 while an account's charging is paused."),
    ("subgate_charges_last_day", "Charges that an account started in the last 24 hours."),
    ("subgate_charges_max_per_day", "An account's charges.max_per_day, or 0 while charges are off."),
    ("subgate_failing_tasks", "Tasks whose last attempt failed."),
    ("subgate_queue_messages", "Messages that are ready in a RabbitMQ queue."),
    ("subgate_broker_connected", "1 while this connection to RabbitMQ is up."),
    ("subgate_broker_clashes", "Queues and exchanges that differ from what this process declares."),
    ("subgate_database_up", "1 if the database answered during this scrape, and is not read-only."),
    ("process_start_time_seconds", "When the process started, as Unix time."),
];

const HISTOGRAMS: &[(&str, &str)] = &[
    ("subgate_webhook_duration_seconds", "Time to answer a webhook request."),
    ("subgate_api_request_duration_seconds", "Time to answer a request to the merchant API."),
    ("subgate_provider_request_duration_seconds", "Time that a call to a provider took."),
];

pub struct Metrics(PrometheusHandle);

impl Metrics {
    /// Once per process, and before anything makes a metric.
    pub fn install() -> Result<Self, BuildError> {
        let handle = PrometheusBuilder::new().set_buckets(&BUCKETS_SECONDS)?.install_recorder()?;
        COUNTERS.iter().for_each(|&(name, help)| describe_counter!(name, help));
        GAUGES.iter().for_each(|&(name, help)| describe_gauge!(name, help));
        HISTOGRAMS.iter().for_each(|&(name, help)| describe_histogram!(name, help));

        counter!("subgate_log_lines_dropped_total").increment(0);
        gauge!("subgate_build_info", "version" => env!("CARGO_PKG_VERSION")).set(1);
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        gauge!("process_start_time_seconds").set(now);

        tokio::spawn(run_upkeep(handle.clone()));
        Ok(Self(handle))
    }

    pub fn render(&self) -> String {
        self.0.render() + &process::render()
    }
}

async fn run_upkeep(handle: PrometheusHandle) {
    loop {
        tokio::time::sleep(UPKEEP_EVERY).await;
        handle.run_upkeep();
    }
}
