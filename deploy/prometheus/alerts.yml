# Each alert has an entry under its name in docs/runbook.md. Every worker reports the same
# database and queues, so those gauges are combined with max, never with sum.
groups:
  - name: subgate-processes
    rules:
      - alert: SubgateDown
        expr: up{job="subgate"} == 0 or absent(up{job="subgate"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "subgate {{ $labels.instance }} cannot be scraped"

      # With service discovery, as in Compose, a stopped process has no `up` series at all. These
      # three alerts cover that. Only an ingress counts webhooks, and only a worker has a database.
      - alert: SubgateNoIngress
        expr: absent(subgate_webhooks_total) and on () count(subgate_build_info)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No process takes webhooks"

      - alert: SubgateNoWorker
        expr: absent(subgate_database_up) and on () count(subgate_build_info)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No process applies webhooks"

      - alert: SubgateProcessMissing
        expr: max_over_time(count(up{job="subgate"})[1h:1m]) - count(up{job="subgate"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} of the last hour's processes are no longer discovered"

      - alert: SubgateDatabaseDown
        expr: subgate_database_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot read the database"

      - alert: SubgateBrokerDown
        expr: min by (instance) (subgate_broker_connected) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not connected to RabbitMQ"

      - alert: SubgateBrokerClash
        expr: max(subgate_broker_clashes) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} queues or exchanges differ from what subgate declares"

      - alert: SubgateJobFailing
        expr: sum by (job_name) (increase(subgate_job_failures_total[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.job_name }} job keeps failing"

  - name: subgate-webhooks
    rules:
      - alert: SubgateProviderSilent
        # The second line leaves out accounts for which six quiet hours are normal.
        expr: |
          sum by (account) (increase(subgate_webhooks_total{code="200"}[6h])) == 0
          and sum by (account) (increase(subgate_webhooks_total{code="200"}[7d])) > 200
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.account }} has had no webhook for 6 hours"

      - alert: SubgateSendersRefused
        expr: sum by (account, code) (increase(subgate_webhooks_total{account!="",code=~"403|404|413"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Webhooks for {{ $labels.account }} were refused with {{ $labels.code }}"

      - alert: SubgateWebhooksNotKept
        expr: sum by (account) (increase(subgate_webhooks_total{code="503"}[5m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "Webhooks for {{ $labels.account }} could not be kept"

      - alert: SubgateDeliveriesNotUnderstood
        expr: |
          sum by (account, outcome)
            (increase(subgate_deliveries_total{outcome=~"unreadable|unrecognised"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Deliveries for {{ $labels.account }} are {{ $labels.outcome }}"

  - name: subgate-schedules
    rules:
      - alert: SubgateRenewalsOverdue
        expr: max by (name) (subgate_backlog_oldest_age_seconds{backlog="renewals"}) > 3600
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "A renewal of {{ $labels.name }} has been due for {{ $value | humanizeDuration }}"

  - name: subgate-backlogs
    rules:
      - alert: SubgateSpoolBacklog
        expr: max by (instance) (subgate_backlog_oldest_age_seconds{backlog="spool"}) > 300
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Webhooks have waited {{ $value | humanizeDuration }} in the spool of {{ $labels.instance }}"

      - alert: SubgateSpoolRowsSetAside
        expr: subgate_spool_set_aside_total > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot decode rows of its spool"

      - alert: SubgateQueueBacklog
        expr: max by (queue) (subgate_queue_messages{queue=~"notices|commands"}) > 100
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Workers are behind on the {{ $labels.queue }} queue"

      - alert: SubgateRelayBacklog
        expr: max(subgate_backlog_oldest_age_seconds{backlog="relay"}) > 300
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Events have waited {{ $value | humanizeDuration }} for the exchange"

      - alert: SubgateEventQueueFilling
        # Half of the default broker.max_messages.
        expr: max by (queue) (subgate_queue_messages{queue=~"events[.].+"}) > 500000
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.queue }} queue is half full"

      - alert: SubgateSinkBacklog
        expr: max by (name) (subgate_backlog_oldest_age_seconds{backlog="sinks"}) > 900
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Events have waited {{ $value | humanizeDuration }} for the sink {{ $labels.name }}"

      - alert: SubgateSinkPaused
        expr: max by (sink) (subgate_sink_paused) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The sink {{ $labels.sink }} is paused, and gets no events"

      - alert: SubgateTaskBacklog
        expr: max by (name) (subgate_backlog_oldest_age_seconds{backlog="tasks"}) > 600
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Tasks are {{ $value | humanizeDuration }} overdue"

      - alert: SubgateParkedBacklog
        # A create is resent for up to 10 minutes, and parks deliveries for that long.
        expr: max(subgate_backlog_oldest_age_seconds{backlog="parked"}) > 900
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "A delivery has been parked for {{ $value | humanizeDuration }}"

      - alert: SubgateDeadLetters
        expr: max(subgate_queue_messages{queue="dead"}) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The dead queue holds {{ $value }} messages"

      - alert: SubgateNeedsAttention
        expr: max(subgate_backlog_oldest_age_seconds{backlog="attention"}) > 900
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "A subscription or payment has needed attention for {{ $value | humanizeDuration }}"

  - name: subgate-charges
    rules:
      - alert: SubgateChargingPaused
        expr: max by (account) (subgate_charging_paused) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.account }} starts no charges until it is resumed"

      - alert: SubgateChargesUnsettled
        expr: max(subgate_backlog_oldest_age_seconds{backlog="charges"}) > 1800
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "A charge has been unknown or pending for {{ $value | humanizeDuration }}"

      - alert: SubgateChargesFailing
        # The last line leaves out hours with too few charges to judge.
        expr: |
          sum by (account) (increase(subgate_payments_total{origin!="provider",status="failed"}[1h]))
          / sum by (account) (increase(subgate_payments_total{origin!="provider",status=~"failed|succeeded"}[1h])) > 0.5
          and sum by (account) (increase(subgate_payments_total{origin!="provider",status="failed"}[1h])) > 10
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the charges of {{ $labels.account }} fail"

      - alert: SubgatePaymentsDeclined
        # The payments that a provider starts. They are spread over the day, so the window is longer.
        expr: |
          sum by (account) (increase(subgate_payments_total{origin="provider",status="failed"}[6h]))
          / sum by (account) (increase(subgate_payments_total{origin="provider",status=~"failed|succeeded"}[6h])) > 0.5
          and sum by (account) (increase(subgate_payments_total{origin="provider",status="failed"}[6h])) > 10
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the payments that the provider of {{ $labels.account }} starts are declined"

      - alert: SubgateBreakerOpen
        expr: max by (account) (subgate_breaker_open) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The renewals of {{ $labels.account }} wait, because several in a row failed"

      - alert: SubgateRenewalsBlocked
        expr: max by (account) (subgate_renewals_blocked) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} schedules of {{ $labels.account }} are not being charged"

      - alert: SubgatePeriodsSkipped
        expr: sum by (account) (increase(subgate_skipped_periods_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Periods of {{ $labels.account }} were skipped, and will not be charged"

      - alert: SubgateRefundsFailed
        expr: sum by (account) (increase(subgate_refunds_total{origin="api",status="failed"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "A refund on {{ $labels.account }} has failed"

      - alert: SubgateManyRefunds
        expr: |
          sum by (account) (increase(subgate_refunds_total{origin="api",status="succeeded"}[1h])) > 20
          > sum by (account) (increase(subgate_payments_total{status="succeeded"}[1h])) / 5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.account }} is making unusually many refunds"

      - alert: SubgateChargeLimitNear
        expr: |
          max by (account) (subgate_charges_last_day)
          / min by (account) (subgate_charges_max_per_day > 0) > 0.8
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.account }} has used {{ $value | humanizePercentage }} of its max_per_day"

  - name: subgate-providers
    rules:
      - alert: SubgateProviderErrors
        expr: |
          sum by (account) (rate(subgate_provider_requests_total{result=~"not_sent|unknown"}[15m]))
          / sum by (account) (rate(subgate_provider_requests_total[15m])) > 0.2
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of calls for {{ $labels.account }} get no usable answer"

      - alert: SubgateProviderMisconfigured
        # The series first appears at 1, which increase() does not see.
        expr: |
          sum by (account) (
            increase(subgate_provider_requests_total{result="misconfigured"}[15m]) > 0
            or (subgate_provider_requests_total{result="misconfigured"}
              unless subgate_provider_requests_total offset 15m)
          )
        labels: {severity: critical}
        annotations:
          summary: "The provider refuses the credentials or settings of {{ $labels.account }}"

      - alert: SubgateTasksFailing
        expr: max(subgate_failing_tasks) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} tasks are failing"
