# Each test shows an alert quiet, and later firing for just the series at fault. A value is a minute.

rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  # 1 is past its budget and spending on another node; 2 has stopped; 3 is within its budget.
  - name: BidderOverspending
    interval: 1m
    input_series:
      - {series: 'bidder_budget{line_item="1", instance="a"}', values: 100x60}
      - {series: 'bidder_budget_left{line_item="1", instance="a"}', values: -8x60}
      - {series: 'bidder_budget{line_item="2", instance="a"}', values: 100x60}
      - {series: 'bidder_budget_left{line_item="2", instance="a"}', values: -8x60}
      - {series: 'bidder_budget{line_item="3", instance="a"}', values: 100x60}
      - {series: 'bidder_budget_left{line_item="3", instance="a"}', values: 50x60}
      - {series: 'bidder_spend_total{line_item="1", instance="b"}', values: 0+1x60}
      - {series: 'bidder_spend_total{line_item="2", instance="a"}', values: 108x60}
      - {series: 'bidder_spend_total{line_item="3", instance="a"}', values: 0+1x60}
    promql_expr_test:
      - expr: &BidderOverspending sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderOverspending", alertstate="firing"})
        eval_time: 4m
        exp_samples: []
      - expr: *BidderOverspending
        eval_time: 8m
        exp_samples:
          - {labels: '{line_item="1"}', value: 1}

  # 2's budget is raised. 3 is within 1%, however many nodes say so.
  - name: BidderOverspent
    interval: 1m
    input_series:
      - {series: 'bidder_budget{line_item="1", instance="a"}', values: 100x60}
      - {series: 'bidder_budget_left{line_item="1", instance="a"}', values: -2x60}
      - {series: 'bidder_budget{line_item="2", instance="a"}', values: 100x60}
      - {series: 'bidder_budget_left{line_item="2", instance="a"}', values: -2x1 50x40}
      - {series: 'bidder_budget{line_item="3", instance="a"}', values: 100x60}
      - {series: 'bidder_budget_left{line_item="3", instance="a"}', values: -0.8x60}
      - {series: 'bidder_budget{line_item="3", instance="b"}', values: 100x60}
      - {series: 'bidder_budget_left{line_item="3", instance="b"}', values: -0.8x60}
      - {series: 'bidder_advertiser_budget{advertiser="9"}', values: 500x60}
      - {series: 'bidder_advertiser_budget_left{advertiser="9"}', values: -10x60}
      - {series: 'bidder_insertion_order_budget{insertion_order="1"}', values: 300x60}
      - {series: 'bidder_insertion_order_budget_left{insertion_order="1"}', values: -6x60}
    promql_expr_test:
      - expr: &BidderOverspent sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderOverspent", alertstate="firing"})
        eval_time: 1m
        exp_samples: []
      - expr: *BidderOverspent
        eval_time: 5m
        exp_samples:
          - {labels: '{line_item="1"}', value: 1}
          - {labels: '{advertiser="9"}', value: 1}
          - {labels: '{insertion_order="1"}', value: 1}

  # 2 is near its plan, as each of two nodes says. 3's job is stopped on purpose.
  - name: BidderUnderdelivering
    interval: 1m
    input_series:
      - {series: 'bidder_plan_due_ratio{line_item="1", job="x"}', values: 0.5x60}
      - {series: 'bidder_plan_delivered_ratio{line_item="1", job="x"}', values: 0.3x60}
      - {series: 'bidder_plan_due_ratio{line_item="2", job="x", instance="a"}', values: 0.5x60}
      - {series: 'bidder_plan_delivered_ratio{line_item="2", job="x", instance="a"}', values: 0.43x60}
      - {series: 'bidder_plan_due_ratio{line_item="2", job="x", instance="b"}', values: 0.5x60}
      - {series: 'bidder_plan_delivered_ratio{line_item="2", job="x", instance="b"}', values: 0.43x60}
      - {series: 'bidder_plan_due_ratio{line_item="3", job="y"}', values: 0.5x60}
      - {series: 'bidder_plan_delivered_ratio{line_item="3", job="y"}', values: 0x60}
      - {series: 'bidder_stopped{job="x"}', values: 0x60}
      - {series: 'bidder_stopped{job="y"}', values: 2x60}
    promql_expr_test:
      - expr: &BidderUnderdelivering sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderUnderdelivering", alertstate="firing"})
        eval_time: 25m
        exp_samples: []
      - expr: *BidderUnderdelivering
        eval_time: 35m
        exp_samples:
          - {labels: '{job="x", line_item="1"}', value: 1}

  # 2 is near its plan, and 3 behind it.
  - name: BidderAheadOfPlan
    interval: 1m
    input_series:
      - {series: 'bidder_plan_due_ratio{line_item="1"}', values: 0.5x60}
      - {series: 'bidder_plan_delivered_ratio{line_item="1"}', values: 0.7x60}
      - {series: 'bidder_plan_due_ratio{line_item="2"}', values: 0.5x60}
      - {series: 'bidder_plan_delivered_ratio{line_item="2"}', values: 0.55x60}
      - {series: 'bidder_plan_due_ratio{line_item="3"}', values: 0.5x60}
      - {series: 'bidder_plan_delivered_ratio{line_item="3"}', values: 0.1x60}
    promql_expr_test:
      - expr: &BidderAheadOfPlan sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderAheadOfPlan", alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: *BidderAheadOfPlan
        eval_time: 15m
        exp_samples:
          - {labels: '{line_item="1"}', value: 1}

  # In y, one node takes the wins and another the billing.
  - name: BidderWinsNotBilled
    interval: 1m
    input_series:
      - {series: 'bidder_notices_total{job="x", kind="win", result="noted"}', values: 0+100x60}
      - {series: 'bidder_wins_total{job="x"}', values: 0x60}
      - {series: 'bidder_notices_total{job="y", instance="a", kind="win", result="noted"}', values: 0+100x60}
      - {series: 'bidder_wins_total{job="y", instance="a"}', values: 0x60}
      - {series: 'bidder_wins_total{job="y", instance="b"}', values: 0+80x60}
    promql_expr_test:
      - expr: &BidderWinsNotBilled sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderWinsNotBilled", alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: *BidderWinsNotBilled
        eval_time: 20m
        exp_samples:
          - {labels: '{job="x"}', value: 1}

  # 2 has a few, however many nodes say so. 3's bills come in the end.
  - name: BidderWinsOverdue
    interval: 1m
    input_series:
      - {series: 'bidder_overdue_wins{line_item="1", instance="a"}', values: 40x60}
      - {series: 'bidder_overdue_wins{line_item="2", instance="a"}', values: 6x60}
      - {series: 'bidder_overdue_wins{line_item="2", instance="b"}', values: 6x60}
      - {series: 'bidder_overdue_wins{line_item="3", instance="a"}', values: 40x3 0x50}
    promql_expr_test:
      - expr: &BidderWinsOverdue sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderWinsOverdue", alertstate="firing"})
        eval_time: 4m
        exp_samples: []
      - expr: *BidderWinsOverdue
        eval_time: 7m
        exp_samples:
          - {labels: '{line_item="1"}', value: 1}

  # 2 is under half, as each of two nodes says. 3 has no budget.
  - name: BidderExposureHigh
    interval: 1m
    input_series:
      - {series: 'bidder_budget{line_item="1", instance="a"}', values: 100x60}
      - {series: 'bidder_exposure{line_item="1", instance="a"}', values: 70x60}
      - {series: 'bidder_budget{line_item="2", instance="a"}', values: 100x60}
      - {series: 'bidder_exposure{line_item="2", instance="a"}', values: 30x60}
      - {series: 'bidder_budget{line_item="2", instance="b"}', values: 100x60}
      - {series: 'bidder_exposure{line_item="2", instance="b"}', values: 30x60}
      - {series: 'bidder_exposure{line_item="3", instance="a"}', values: 900x60}
    promql_expr_test:
      - expr: &BidderExposureHigh sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderExposureHigh", alertstate="firing"})
        eval_time: 25m
        exp_samples: []
      - expr: *BidderExposureHigh
        eval_time: 35m
        exp_samples:
          - {labels: '{line_item="1"}', value: 1}

  # 1 is billed on another node. 2 is prompt, and 3 no longer buys.
  - name: BidderBillsLate
    interval: 1m
    input_series:
      - {series: 'bidder_billing_delay_seconds{line_item="1", instance="a"}', values: 1200x60}
      - {series: 'bidder_wins_total{line_item="1", instance="b"}', values: 0+5x60}
      - {series: 'bidder_billing_delay_seconds{line_item="2", instance="a"}', values: 40x60}
      - {series: 'bidder_wins_total{line_item="2", instance="a"}', values: 0+5x60}
      - {series: 'bidder_billing_delay_seconds{line_item="3", instance="a"}', values: 1200x60}
      - {series: 'bidder_wins_total{line_item="3", instance="a"}', values: 90x60}
    promql_expr_test:
      - expr: &BidderBillsLate sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderBillsLate", alertstate="firing"})
        eval_time: 10m
        exp_samples: []
      - expr: *BidderBillsLate
        eval_time: 20m
        exp_samples:
          - {labels: '{line_item="1"}', value: 1}

  # Forged clicks cost no spend.
  - name: BidderNoticesRefused
    interval: 1m
    input_series:
      - {series: 'bidder_notices_total{job="x", kind="billing", result="booked"}', values: 0+100x60}
      - {series: 'bidder_notices_total{job="x", kind="billing", result="forged"}', values: 0x10 0+10x50}
      - {series: 'bidder_notices_total{job="y", kind="billing", result="booked"}', values: 0+100x60}
      - {series: 'bidder_notices_total{job="y", kind="click", result="forged"}', values: 0+50x60}
    promql_expr_test:
      - expr: &BidderNoticesRefused sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderNoticesRefused", alertstate="firing"})
        eval_time: 10m
        exp_samples: []
      - expr: *BidderNoticesRefused
        eval_time: 25m
        exp_samples:
          - {labels: '{job="x"}', value: 1}

  # Late notices have their prices.
  - name: BidderPricesUnreadable
    interval: 1m
    input_series:
      - {series: 'bidder_wins_total{job="x"}', values: 0+100x60}
      - {series: 'bidder_notice_oddities_total{job="x", oddity="price_unknown"}', values: 0+20x60}
      - {series: 'bidder_wins_total{job="y"}', values: 0+100x60}
      - {series: 'bidder_notice_oddities_total{job="y", oddity="late"}', values: 0+20x60}
    promql_expr_test:
      - expr: &BidderPricesUnreadable sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderPricesUnreadable", alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: *BidderPricesUnreadable
        eval_time: 15m
        exp_samples:
          - {labels: '{job="x"}', value: 1}

  # On a busy node, some notices always wait for the next commit.
  - name: BidderNoticesUnbooked
    interval: 1m
    input_series:
      - {series: 'bidder_unbooked_notices{instance="a"}', values: 0x5 900x9}
      - {series: 'bidder_ledger_failing{instance="a", cause="unreachable"}', values: 0x5 1x9}
      - {series: 'bidder_unbooked_notices{instance="b"}', values: 3x15}
      - {series: 'bidder_ledger_failing{instance="b", cause="unreachable"}', values: 0x15}
    promql_expr_test:
      - expr: &BidderNoticesUnbooked sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderNoticesUnbooked", alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: *BidderNoticesUnbooked
        eval_time: 10m
        exp_samples:
          - {labels: '{instance="a"}', value: 1}

  # b restarts, and the last is not a bidder.
  - name: BidderDown
    interval: 1m
    input_series:
      - {series: 'up{job="bidder", instance="a"}', values: 1x5 0x9}
      - {series: 'up{job="bidder", instance="b"}', values: 1x8 0 1x5}
      - {series: 'up{job="other"}', values: 0x15}
    promql_expr_test:
      - expr: &BidderDown sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderDown", alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: *BidderDown
        eval_time: 9m
        exp_samples:
          - {labels: '{job="bidder", instance="a"}', value: 1}

  # b ticks.
  - name: BidderControlLoopStale
    interval: 1m
    input_series:
      - {series: 'bidder_control_loop_age_seconds{instance="a"}', values: 0.3x5 30+60x9}
      - {series: 'bidder_control_loop_age_seconds{instance="b"}', values: 0.5x15}
    promql_expr_test:
      - expr: &BidderControlLoopStale sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderControlLoopStale", alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: *BidderControlLoopStale
        eval_time: 10m
        exp_samples:
          - {labels: '{instance="a"}', value: 1}

  # b lags for a moment.
  - name: BidderLedgerLagging
    interval: 1m
    input_series:
      - {series: 'bidder_ledger_lag_seconds{instance="a"}', values: 0.3x5 4x9}
      - {series: 'bidder_ledger_lag_seconds{instance="b"}', values: 0.5x9 4 0.5x5}
    promql_expr_test:
      - expr: &BidderLedgerLagging sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderLedgerLagging", alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: *BidderLedgerLagging
        eval_time: 10m
        exp_samples:
          - {labels: '{instance="a"}', value: 1}

  # b fails for a moment, and c's loss has an alert of its own.
  - name: BidderLedgerFailing
    interval: 1m
    input_series:
      - {series: 'bidder_ledger_failing{instance="a", cause="full"}', values: 0x5 2x9}
      - {series: 'bidder_ledger_failing{instance="b", cause="locked"}', values: 0x9 1 0x5}
      - {series: 'bidder_ledger_failing{instance="c", cause="data_lost"}', values: 0x5 2x9}
    promql_expr_test:
      - expr: &BidderLedgerFailing sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderLedgerFailing", alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: *BidderLedgerFailing
        eval_time: 10m
        exp_samples:
          - {labels: '{instance="a", cause="full"}', value: 1}

  # a's loss is accepted after three minutes. b's ledger is only unreachable.
  - name: BidderLedgerLostData
    interval: 1m
    input_series:
      - {series: 'bidder_ledger_failing{instance="a", cause="data_lost"}', values: 0x5 2x2 0x5}
      - {series: 'bidder_ledger_failing{instance="b", cause="unreachable"}', values: 0x5 2x9}
    promql_expr_test:
      - expr: &BidderLedgerLostData sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderLedgerLostData", alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: *BidderLedgerLostData
        eval_time: 6m
        exp_samples:
          - {labels: '{instance="a", cause="data_lost"}', value: 1}
      - expr: *BidderLedgerLostData
        eval_time: 10m
        exp_samples: []

  # Of a's requests 5% take over 10 ms, and of b's 0.5%.
  - name: BidderSlow
    interval: 1m
    input_series:
      - {series: 'bidder_request_duration_seconds_bucket{instance="a", le="0.01"}', values: 0+950x20}
      - {series: 'bidder_request_duration_seconds_bucket{instance="a", le="0.025"}', values: 0+1000x20}
      - {series: 'bidder_request_duration_seconds_bucket{instance="a", le="+Inf"}', values: 0+1000x20}
      - {series: 'bidder_request_duration_seconds_bucket{instance="b", le="0.01"}', values: 0+995x20}
      - {series: 'bidder_request_duration_seconds_bucket{instance="b", le="0.025"}', values: 0+1000x20}
      - {series: 'bidder_request_duration_seconds_bucket{instance="b", le="+Inf"}', values: 0+1000x20}
    promql_expr_test:
      - expr: &BidderSlow sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderSlow", alertstate="firing"})
        eval_time: 4m
        exp_samples: []
      - expr: *BidderSlow
        eval_time: 10m
        exp_samples:
          - {labels: '{instance="a"}', value: 1}

  # b's no-bids are by choice.
  - name: BidderShedding
    interval: 1m
    input_series:
      - {series: 'bidder_requests_total{instance="a"}', values: 0+1000x20}
      - {series: 'bidder_no_bids_total{instance="a", reason="overloaded"}', values: 0+50x20}
      - {series: 'bidder_requests_total{instance="b"}', values: 0+1000x20}
      - {series: 'bidder_no_bids_total{instance="b", reason="targeting"}', values: 0+900x20}
    promql_expr_test:
      - expr: &BidderShedding sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderShedding", alertstate="firing"})
        eval_time: 4m
        exp_samples: []
      - expr: *BidderShedding
        eval_time: 10m
        exp_samples:
          - {labels: '{instance="a"}', value: 1}

  # b failed once, long ago, and then restarts.
  - name: BidderInternalErrors
    interval: 1m
    input_series:
      - {series: 'bidder_no_bids_total{instance="a", reason="internal_error"}', values: 0x5 1x9}
      - {series: 'bidder_no_bids_total{instance="b", reason="internal_error"}', values: 1x5 0x9}
    promql_expr_test:
      - expr: &BidderInternalErrors sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderInternalErrors", alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: *BidderInternalErrors
        eval_time: 8m
        exp_samples:
          - {labels: '{instance="a"}', value: 1}

  # A stray request for an unknown exchange is no fault.
  - name: BidderRequestsRefused
    interval: 1m
    input_series:
      - {series: 'bidder_requests_total{exchange="x", outcome="unauthorized"}', values: 0+600x20}
      - {series: 'bidder_requests_total{exchange="y", outcome="no_bid"}', values: 0+60000x20}
      - {series: 'bidder_requests_total{exchange="y", outcome="malformed"}', values: 0+60x20}
      - {series: 'bidder_requests_total{exchange="(unknown)", outcome="unknown_exchange"}', values: 0+1x20}
    promql_expr_test:
      - expr: &BidderRequestsRefused sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderRequestsRefused", alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: *BidderRequestsRefused
        eval_time: 15m
        exp_samples:
          - {labels: '{exchange="x"}', value: 1}

  # y moves to another node.
  - name: BidderExchangeSilent
    interval: 1m
    input_series:
      - {series: 'bidder_requests_total{exchange="x", outcome="bid"}', values: 0+6000x20 120000x20}
      - {series: 'bidder_requests_total{exchange="y", outcome="bid", instance="a"}', values: 0+6000x20 120000x20}
      - {series: 'bidder_requests_total{exchange="y", outcome="bid", instance="b"}', values: 0x20 0+6000x20}
    promql_expr_test:
      - expr: &BidderExchangeSilent sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderExchangeSilent", alertstate="firing"})
        eval_time: 20m
        exp_samples: []
      - expr: *BidderExchangeSilent
        eval_time: 35m
        exp_samples:
          - {labels: '{exchange="x"}', value: 1}

  # b closes connections only because they are idle for too long.
  - name: BidderOutOfOpenFiles
    interval: 1m
    input_series:
      - {series: 'bidder_connections_cut_total{instance="a", cause="open_files"}', values: 0x5 40x9}
      - {series: 'bidder_connections_cut_total{instance="b", cause="open_files"}', values: 0x15}
      - {series: 'bidder_connections_cut_total{instance="b", cause="idle"}', values: 0+9x15}
    promql_expr_test:
      - expr: &BidderOutOfOpenFiles sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderOutOfOpenFiles", alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: *BidderOutOfOpenFiles
        eval_time: 8m
        exp_samples:
          - {labels: '{instance="a"}', value: 1}

  # b is scraped while its workers start.
  - name: BidderWorkersDying
    interval: 1m
    input_series:
      - {series: 'bidder_worker_starts_total{instance="a"}', values: 4x5 5 6 7x9}
      - {series: 'bidder_worker_starts_total{instance="b"}', values: 1 4x15}
    promql_expr_test:
      - expr: &BidderWorkersDying sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderWorkersDying", alertstate="firing"})
        eval_time: 6m
        exp_samples: []
      - expr: *BidderWorkersDying
        eval_time: 10m
        exp_samples:
          - {labels: '{instance="a"}', value: 1}

  # y is started again.
  - name: BidderStopped
    interval: 1m
    input_series:
      - {series: 'bidder_stopped{job="x"}', values: 2x30}
      - {series: 'bidder_stopped{job="y"}', values: 2x10 0x20}
    promql_expr_test:
      - expr: &BidderStopped sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderStopped", alertstate="firing"})
        eval_time: 10m
        exp_samples: []
      - expr: *BidderStopped
        eval_time: 20m
        exp_samples:
          - {labels: '{job="x"}', value: 1}

  # One node is enough.
  - name: BidderCatalogRefused
    interval: 1m
    input_series:
      - {series: 'bidder_catalog_refused{job="x", instance="a"}', values: 0x5 2x9}
      - {series: 'bidder_catalog_refused{job="x", instance="b"}', values: 0x15}
      - {series: 'bidder_catalog_refused{job="y"}', values: 0x15}
    promql_expr_test:
      - expr: &BidderCatalogRefused sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderCatalogRefused", alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: *BidderCatalogRefused
        eval_time: 10m
        exp_samples:
          - {labels: '{job="x"}', value: 1}

  # y has a ledger of its own, and its workers catch up.
  - name: BidderCatalogsDiffer
    interval: 1m
    input_series:
      - {series: 'bidder_catalog_version{job="x", instance="a", worker="0"}', values: 7x5 8x9}
      - {series: 'bidder_catalog_version{job="x", instance="b", worker="0"}', values: 7x15}
      - {series: 'bidder_catalog_version{job="y", worker="0"}', values: 1x8 2x6}
      - {series: 'bidder_catalog_version{job="y", worker="1"}', values: 1x9 2x5}
    promql_expr_test:
      - expr: &BidderCatalogsDiffer sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderCatalogsDiffer", alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: *BidderCatalogsDiffer
        eval_time: 10m
        exp_samples:
          - {labels: '{job="x"}', value: 1}

  # b drops a few rows once.
  - name: BidderLogRowsDropped
    interval: 1m
    input_series:
      - {series: 'bidder_log_rows_total{instance="a", table="bids", result="dropped"}', values: 0+10x20}
      - {series: 'bidder_log_rows_total{instance="b", table="bids", result="dropped"}', values: 0 0 5x20}
      - {series: 'bidder_log_rows_total{instance="b", table="bids", result="written"}', values: 0+900x20}
    promql_expr_test:
      - expr: &BidderLogRowsDropped sum without (alertname, alertstate, severity) (ALERTS{alertname="BidderLogRowsDropped", alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: *BidderLogRowsDropped
        eval_time: 15m
        exp_samples:
          - {labels: '{instance="a", table="bids"}', value: 1}
