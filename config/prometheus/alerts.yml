# Counters are each node's own, so they are summed over a job. Every node reports the whole of a
# budget or a plan, so those are never summed.
# `promtool test rules config/prometheus/alerts.test.yml` tests these.

groups:
  - name: bidder-money
    rules:
      - alert: BidderOverspending
        expr: >
          min by (job, line_item) (bidder_budget_left / bidder_budget) < -0.05
          and sum by (job, line_item) (rate(bidder_spend_total[2m])) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Line item {{ $labels.line_item }} is over 5% past its budget, and still spending"
          action: Pause it. Bills are coming later than any before, or it earns more clicks or views than predicted.

      - alert: BidderOverspent
        expr: >
          min by (job, line_item) (bidder_budget_left / bidder_budget) < -0.01
          or min by (job, advertiser) (bidder_advertiser_budget_left / bidder_advertiser_budget) < -0.01
          or min by (job, insertion_order) (bidder_insertion_order_budget_left / bidder_insertion_order_budget) < -0.01
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ with $labels.line_item }}Line item {{ . }}{{ end }}{{ with $labels.insertion_order }}Insertion order {{ . }}{{ end }}{{ with $labels.advertiser }}Advertiser {{ . }}{{ end }} is over 1% past its budget"
          action: Unless the budget was lowered, see whether bidder_billing_delay_seconds or the win rate has jumped.

      - alert: BidderUnderdelivering
        expr: >
          (min by (job, line_item) (bidder_plan_due_ratio - bidder_plan_delivered_ratio) > 0.1
          or min by (job, insertion_order) (bidder_insertion_order_plan_due_ratio - bidder_insertion_order_plan_delivered_ratio) > 0.1)
          unless on (job) bidder_stopped > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ with $labels.line_item }}Line item {{ . }}{{ else }}Insertion order {{ $labels.insertion_order }}{{ end }} is behind by {{ $value | humanizePercentage }} of today's plan"
          action: Its funnel in the console names the rule that loses the most requests.

      - alert: BidderAheadOfPlan
        expr: min by (job, line_item) (bidder_plan_delivered_ratio - bidder_plan_due_ratio) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Line item {{ $labels.line_item }} is ahead by {{ $value | humanizePercentage }} of today's plan"
          action: It will run out early. Look for late notices, or for bids that are too large for its budget.

      - alert: BidderWinsNotBilled
        expr: >
          sum by (job) (increase(bidder_notices_total{kind="win", result="noted"}[15m]))
          > 2 * sum by (job) (increase(bidder_wins_total[15m])) + 50
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Under half of the wins are being billed, so budgets do not see the spend
          action: An exchange is not calling the URL that its bill_on names.

      - alert: BidderWinsOverdue
        expr: max by (job, line_item) (bidder_overdue_wins) >= 10
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} wins of line item {{ $labels.line_item }} have not been billed"
          action: An exchange has stopped calling the URL that its bill_on names, perhaps only for one medium.

      - alert: BidderExposureHigh
        expr: max by (job, line_item) (bidder_exposure / bidder_budget) > 0.5
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the budget of line item {{ $labels.line_item }} is kept for bills that may come"
          action: It may underdeliver. Ask the exchange for loss notices or imp.exp, and check its bill_on.

      - alert: BidderBillsLate
        expr: >
          max by (job, line_item) (bidder_billing_delay_seconds) > 900
          and sum by (job, line_item) (rate(bidder_wins_total[15m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Bills of line item {{ $labels.line_item }} come {{ $value | humanizeDuration }} after the bid"
          action: A jump in its win rate would be seen only that late. Ask the exchange for win notices.

      - alert: BidderNoticesRefused
        expr: >
          sum by (job) (rate(bidder_notices_total{kind=~"win|billing|impression", result=~"forged|expired|unavailable"}[5m]))
          / sum by (job) (rate(bidder_notices_total{kind=~"win|billing|impression"}[5m])) > 0.02
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the notices of wins are refused, and not booked"
          action: See the results in bidder_notices_total. Check the price keys, notice_hours and the ledger.

      - alert: BidderPricesUnreadable
        expr: >
          sum by (job) (rate(bidder_notice_oddities_total{oddity=~"price_unknown|price_above_bid"}[10m]))
          / sum by (job) (rate(bidder_wins_total[10m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the wins are booked at the bid, for want of a price"
          action: Check the exchange's price macro, and the unit of its encrypted prices.

      - alert: BidderNoticesUnbooked
        expr: bidder_unbooked_notices > 0 and on (job, instance) bidder_ledger_failing > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} holds {{ $value }} notices only in memory"
          action: Mend the ledger. Do not restart this node first, or those that are not sent again are lost.

  - name: bidder-service
    rules:
      - alert: BidderDown
        expr: up{job=~"bidder.*"} == 0 or absent(up{job=~"bidder.*"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ or $labels.instance \"The bidder\" }} cannot be scraped"
          action: Read its log. With --admin-port, /metrics is on that port.

      - alert: BidderControlLoopStale
        expr: bidder_control_loop_age_seconds > 5
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A worker of {{ $labels.instance }} has not paced for {{ $value | humanizeDuration }}"
          action: That worker has stopped bidding. Read the log, and /readyz.

      - alert: BidderLedgerLagging
        expr: bidder_ledger_lag_seconds > 3
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A worker of {{ $labels.instance }} is {{ $value | humanizeDuration }} behind the ledger"
          action: Bids stop at 5 s. Check the ledger's disk, CPU and network.

      - alert: BidderLedgerFailing
        expr: max_over_time(bidder_ledger_failing{cause!="data_lost"}[30s]) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The ledger fails for {{ $labels.instance }}: {{ $labels.cause }}"
          action: /readyz gives the error. The bidder recovers unaided once the ledger does.

      - alert: BidderLedgerLostData
        expr: bidder_ledger_failing{cause="data_lost"} > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has stopped bidding, because the ledger has lost data"
          action: /readyz says what is missing. Put the right ledger back if you can, and run `bidder accept-loss`.

      - alert: BidderSlow
        expr: >
          histogram_quantile(0.99, sum by (job, instance, le) (rate(bidder_request_duration_seconds_bucket[5m]))) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The 99th percentile of {{ $labels.instance }} is {{ $value | humanizeDuration }}"
          action: Give each worker a core of its own, or add nodes.

      - alert: BidderShedding
        expr: >
          sum by (job, instance) (rate(bidder_no_bids_total{reason=~"overloaded|too_late"}[5m]))
          / sum by (job, instance) (rate(bidder_requests_total[5m])) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no time for {{ $value | humanizePercentage }} of its requests"
          action: Add workers or nodes, or lower the exchange's limit on requests.

      - alert: BidderInternalErrors
        expr: sum by (job, instance) (increase(bidder_no_bids_total{reason="internal_error"}[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has failed on some requests"
          action: Its log has the traceback.

      - alert: BidderRequestsRefused
        expr: >
          sum by (job, exchange) (rate(bidder_requests_total{outcome!~"bid|no_bid"}[5m])) > 0.1
          and sum by (job, exchange) (rate(bidder_requests_total{outcome!~"bid|no_bid"}[5m]))
          / sum by (job, exchange) (rate(bidder_requests_total[5m])) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 1% of the requests of the exchange {{ $labels.exchange }} are refused"
          action: The outcome in bidder_requests_total says why, and so does the body of each refusal.

      - alert: BidderExchangeSilent
        expr: >
          sum by (job, exchange) (rate(bidder_requests_total{outcome=~"bid|no_bid"}[6h])) > 0.1
          unless sum by (job, exchange) (rate(bidder_requests_total[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The exchange {{ $labels.exchange }} has stopped sending requests"
          action: Check the proxy and its certificate, and whether the exchange has throttled you.

      - alert: BidderOutOfOpenFiles
        expr: sum by (job, instance) (increase(bidder_connections_cut_total{cause="open_files"}[10m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is closing connections for lack of open files"
          action: Raise its hard limit on open files. At the limit, new connections are reset and their notices are lost.

      - alert: BidderWorkersDying
        expr: changes(bidder_worker_starts_total[30m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "Workers of {{ $labels.instance }} keep being replaced"
          action: Read its log, and the system's for a lack of memory.

      - alert: BidderStopped
        expr: max by (job) (bidder_stopped) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The stop switch is still on
          action: Turn it off in the console, once it has served its purpose.

      - alert: BidderCatalogRefused
        expr: max by (job) (bidder_catalog_refused) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The latest catalog was refused, and an older one is serving
          action: The log names each fault, as does `bidder check`.

      - alert: BidderCatalogsDiffer
        expr: max by (job) (bidder_catalog_version) != min by (job) (bidder_catalog_version)
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Workers are serving different versions of the catalog
          action: Read the log of the node that is behind. It may lack an environment variable that the catalog names.

      - alert: BidderLogRowsDropped
        expr: >
          sum by (job, instance, table) (rate(bidder_log_rows_total{result!="written"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is dropping rows of the log of {{ $labels.table }}"
          action: Check its disk. Budgets are not affected, but reports, training and forecasts are.
