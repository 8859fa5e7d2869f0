# promtool test rules alerts.test.yml
# Each case looks twice: while nothing may fire, and when exactly the listed alerts must.
rule_files: [alerts.yml]

tests:
  - name: a process stops answering
    interval: 1m
    input_series:
      - {series: 'up{job="subgate"}', values: 1x10 0x10}
    promql_expr_test:
      - expr: &firing 'count by (alertname) (ALERTS{alertstate="firing"})'
        eval_time: 5m
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="SubgateDown"}', value: 1}

  - name: the only ingress leaves service discovery
    interval: 1m
    input_series:
      - {series: 'up{job="subgate",instance="ingress"}', values: 1x10 stale}
      - {series: 'subgate_webhooks_total{instance="ingress"}', values: 1x10 stale}
      - {series: 'up{job="subgate",instance="worker"}', values: 1x90}
      - {series: 'subgate_build_info{instance="worker"}', values: 1x90}
      - {series: 'subgate_database_up{instance="worker"}', values: 1x90}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="SubgateNoIngress"}', value: 1}
          - {labels: '{alertname="SubgateProcessMissing"}', value: 1}
      - expr: *firing
        eval_time: 85m
        exp_samples:
          - {labels: '{alertname="SubgateNoIngress"}', value: 1}

  - name: the only worker leaves service discovery
    interval: 1m
    input_series:
      - {series: 'up{job="subgate",instance="worker"}', values: 1x10 stale}
      - {series: 'subgate_database_up{instance="worker"}', values: 1x10 stale}
      - {series: 'up{job="subgate",instance="ingress"}', values: 1x90}
      - {series: 'subgate_build_info{instance="ingress"}', values: 1x90}
      - {series: 'subgate_webhooks_total{instance="ingress"}', values: 1x90}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="SubgateNoWorker"}', value: 1}
          - {labels: '{alertname="SubgateProcessMissing"}', value: 1}
      - expr: *firing
        eval_time: 85m
        exp_samples:
          - {labels: '{alertname="SubgateNoWorker"}', value: 1}

  - name: the servers go away
    interval: 1m
    input_series:
      - &up {series: 'up{job="subgate"}', values: 1x480}
      - {series: 'subgate_database_up', values: 1x10 0x10}
      - {series: 'subgate_broker_connected{connection="notices"}', values: 1x20}
      - {series: 'subgate_broker_connected{connection="consuming"}', values: 1x10 0x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="SubgateDatabaseDown"}', value: 1}
          - {labels: '{alertname="SubgateBrokerDown"}', value: 1}

  - name: another client takes one of our names
    interval: 1m
    input_series:
      - *up
      - {series: 'subgate_broker_clashes', values: 0x10 1x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="SubgateBrokerClash"}', value: 1}

  - name: a job fails once, and later keeps failing
    interval: 1m
    input_series:
      - *up
      - {series: 'subgate_job_failures_total{job_name="relay"}', values: 0 1x19 2+1x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 14m
      - expr: *firing
        eval_time: 35m
        exp_samples:
          - {labels: '{alertname="SubgateJobFailing"}', value: 1}

  - name: a busy account goes silent, and a quiet one does not count
    interval: 1m
    input_series:
      - *up
      - {series: 'subgate_webhooks_total{account="peru",code="200"}', values: 0+5x60 300x420}
      - {series: 'subgate_webhooks_total{account="quiet",code="200"}', values: 0 3x480}
    promql_expr_test:
      - expr: *firing
        eval_time: 6h
      - expr: *firing
        eval_time: 8h
        exp_samples:
          - {labels: '{alertname="SubgateProviderSilent"}', value: 1}

  - name: webhooks are refused, not kept and not understood
    interval: 1m
    input_series:
      - *up
      - {series: 'subgate_webhooks_total{account="",code="404"}', values: 0+1x15}
      - {series: 'subgate_webhooks_total{account="peru",code="403"}', values: 0x10 1x5}
      - {series: 'subgate_webhooks_total{account="peru",code="503"}', values: 0x10 1x5}
      - {series: 'subgate_deliveries_total{outcome="duplicate"}', values: 0+1x15}
      - {series: 'subgate_deliveries_total{outcome="unreadable"}', values: 0x10 1x5}
    promql_expr_test:
      - expr: *firing
        eval_time: 9m
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - {labels: '{alertname="SubgateSendersRefused"}', value: 1}
          - {labels: '{alertname="SubgateWebhooksNotKept"}', value: 1}
          - {labels: '{alertname="SubgateDeliveriesNotUnderstood"}', value: 1}

  - name: the spool and the relay may wait 5 minutes
    interval: 1m
    input_series:
      - *up
      - {series: 'subgate_backlog_oldest_age_seconds{backlog="spool"}', values: 0+60x20}
      - {series: 'subgate_backlog_oldest_age_seconds{backlog="relay"}', values: 0+60x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
      - expr: *firing
        eval_time: 8m
        exp_samples:
          - {labels: '{alertname="SubgateSpoolBacklog"}', value: 1}
          - {labels: '{alertname="SubgateRelayBacklog"}', value: 1}

  - name: tasks may wait 10 minutes
    interval: 1m
    input_series:
      - *up
      - {series: 'subgate_backlog_oldest_age_seconds{backlog="tasks"}', values: 0+60x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
      - expr: *firing
        eval_time: 13m
        exp_samples:
          - {labels: '{alertname="SubgateTaskBacklog"}', value: 1}

  - name: sinks, parked deliveries and attention may wait 15 minutes
    interval: 1m
    input_series:
      - *up
      - {series: 'subgate_backlog_oldest_age_seconds{backlog="sinks"}', values: 0+60x20}
      - {series: 'subgate_backlog_oldest_age_seconds{backlog="parked"}', values: 0+60x20}
      - {series: 'subgate_backlog_oldest_age_seconds{backlog="attention"}', values: 0+60x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 15m
      - expr: *firing
        eval_time: 18m
        exp_samples:
          - {labels: '{alertname="SubgateSinkBacklog"}', value: 1}
          - {labels: '{alertname="SubgateParkedBacklog"}', value: 1}
          - {labels: '{alertname="SubgateNeedsAttention"}', value: 1}

  - name: a sink may be paused for 5 minutes
    interval: 1m
    input_series:
      - *up
      - {series: 'subgate_sink_paused{sink="shop"}', values: 1+0x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - {labels: '{alertname="SubgateSinkPaused"}', value: 1}

  - name: queues fill and stay full
    interval: 1m
    input_series:
      - *up
      - {series: 'subgate_queue_messages{queue="notices"}', values: 500x20}
      - {series: 'subgate_queue_messages{queue="events.all"}', values: 600000x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 9m
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - {labels: '{alertname="SubgateQueueBacklog"}', value: 1}
          - {labels: '{alertname="SubgateEventQueueFilling"}', value: 1}

  - name: messages and rows cannot be used
    interval: 1m
    input_series:
      - *up
      - {series: 'subgate_queue_messages{queue="dead"}', values: 0x6 1x6}
      - {series: 'subgate_spool_set_aside_total', values: 0x6 1x6}
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="SubgateDeadLetters"}', value: 1}
          - {labels: '{alertname="SubgateSpoolRowsSetAside"}', value: 1}

  - name: charging stays paused, a charge stays open and the daily limit comes near
    interval: 1m
    input_series:
      - *up
      - {series: 'subgate_charging_paused{account="peru"}', values: 1x30}
      - {series: 'subgate_backlog_oldest_age_seconds{backlog="charges"}', values: 900+60x30}
      - {series: 'subgate_charges_last_day{account="peru"}', values: 65+1x30}
      - {series: 'subgate_charges_max_per_day{account="peru"}', values: 100x30}
      - {series: 'subgate_charges_last_day{account="off"}', values: 5x30}
      - {series: 'subgate_charges_max_per_day{account="off"}', values: 0x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="SubgateChargingPaused"}', value: 1}
          - {labels: '{alertname="SubgateChargesUnsettled"}', value: 1}
          - {labels: '{alertname="SubgateChargeLimitNear"}', value: 1}

  - name: a refund that fails, and many refunds beside few payments
    interval: 1m
    input_series:
      - *up
      - {series: 'subgate_refunds_total{account="brazil",origin="api",status="failed"}', values: 0x15 1x15}
      - {series: 'subgate_refunds_total{account="brazil",origin="api",status="succeeded"}', values: 0+1x30}
      - {series: 'subgate_payments_total{account="brazil",origin="provider",status="succeeded"}', values: 0+1x30}
      - {series: 'subgate_refunds_total{account="large",origin="api",status="succeeded"}', values: 0+3x30}
      - {series: 'subgate_payments_total{account="large",origin="api",status="succeeded"}', values: 0+100x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
      - expr: *firing
        eval_time: 29m
        exp_samples:
          - {labels: '{alertname="SubgateRefundsFailed"}', value: 1}
          - {labels: '{alertname="SubgateManyRefunds"}', value: 1}

  - name: billing that has stopped
    interval: 1m
    input_series:
      - *up
      - {series: 'subgate_breaker_open{account="peru"}', values: 0x10 1x20}
      - {series: 'subgate_breaker_open{account="brief"}', values: 0x5 1x2 0x22}
      - {series: 'subgate_renewals_blocked{account="peru"}', values: 0x10 3x20}
      - {series: 'subgate_skipped_periods_total{account="peru"}', values: 0x15 1x15}
      - {series: 'subgate_payments_total{account="brazil",origin="provider",status="succeeded"}', values: 0+1x30}
      - {series: 'subgate_payments_total{account="brazil",origin="provider",status="failed"}', values: 0x10 0+10x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
      - expr: *firing
        eval_time: 29m
        exp_samples:
          - {labels: '{alertname="SubgateBreakerOpen"}', value: 1}
          - {labels: '{alertname="SubgateRenewalsBlocked"}', value: 1}
          - {labels: '{alertname="SubgatePeriodsSkipped"}', value: 1}
          - {labels: '{alertname="SubgatePaymentsDeclined"}', value: 1}

  - name: a few declines are normal, but most charges failing is not
    interval: 1m
    input_series:
      - *up
      - {series: 'subgate_payments_total{account="peru",origin="api",status="succeeded"}', values: 0+4x50}
      - {series: 'subgate_payments_total{account="peru",origin="api",status="failed"}', values: 0+1x20 40+20x30}
      - {series: 'subgate_payments_total{account="quiet",origin="api",status="failed"}', values: 0 3x50}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
      - expr: *firing
        eval_time: 45m
        exp_samples:
          - {labels: '{alertname="SubgateChargesFailing"}', value: 1}

  - name: renewals may wait for the account's pace, but not for an hour
    interval: 1m
    input_series:
      - *up
      - {series: 'subgate_backlog_oldest_age_seconds{backlog="renewals",name="peru"}', values: 2700+60x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="SubgateRenewalsOverdue"}', value: 1}

  - name: rejections are not errors, but lost answers are
    interval: 1m
    input_series:
      - *up
      - {series: 'subgate_provider_requests_total{account="peru",result="rejected"}', values: 0+5x50}
      - {series: 'subgate_provider_requests_total{account="peru",result="unknown"}', values: 0x20 5+5x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
      - expr: *firing
        eval_time: 50m
        exp_samples:
          - {labels: '{alertname="SubgateProviderErrors"}', value: 1}

  - name: the very first refusal of credentials counts
    interval: 1m
    input_series:
      - *up
      - {series: 'subgate_provider_requests_total{account="peru",result="misconfigured"}', values: _x5 1x5}
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="SubgateProviderMisconfigured"}', value: 1}

  - name: tasks fail for half an hour
    interval: 1m
    input_series:
      - *up
      - {series: 'subgate_failing_tasks', values: 2x40}
    promql_expr_test:
      - expr: *firing
        eval_time: 25m
      - expr: *firing
        eval_time: 35m
        exp_samples:
          - {labels: '{alertname="SubgateTasksFailing"}', value: 1}
