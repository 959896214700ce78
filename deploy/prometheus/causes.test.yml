# promtool test rules causes.test.yml
# Each case gives every symptom of one cause, a sample a minute, and lists the alerts that page at any time in 35 minutes.
# Where one of a product's conditions gives way to another, the worker decides: see tests/ops/test_conditions.py.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: The broker is down
    interval: 1m
    input_series:
      - {series: 'up{job="strikeline", instance="w1"}', values: 1x40}
      - {series: 'strikeline_ready{job="strikeline", instance="w1"}', values: 1 0x39}
      - {series: 'strikeline_healthy{job="strikeline", instance="w1"}', values: 1x40}
      - {series: 'strikeline_product_configured{job="strikeline", instance="w1", product="ZC"}', values: 1x40}
      - {series: 'strikeline_product_running{job="strikeline", instance="w1", product="ZC"}', values: 1 stale}
      - {series: 'strikeline_event_timestamp_seconds{job="strikeline", instance="w1", product="ZW"}', values: 1000x40}
      - {series: 'strikeline_session{job="strikeline", instance="w1", product="ZW", session="open"}', values: 1x40}
      - {series: 'strikeline_input_lag_records{job="strikeline", instance="w1", topic="ticks"}', values: 0 50000x39}
    promql_expr_test:
      - expr: &paged group by (alertname) (last_over_time(ALERTS{alertstate="firing", severity="page"}[1h]))
        eval_time: 35m
        exp_samples:
          - {labels: '{alertname="WorkerNotReady"}', value: 1}

  - name: No worker is left
    interval: 1m
    input_series:
      - {series: 'up{job="strikeline", instance="w1"}', values: 1 0x39}
      - {series: 'strikeline_ready{job="strikeline", instance="w1"}', values: 1 stale}
      - {series: 'strikeline_healthy{job="strikeline", instance="w1"}', values: 1 stale}
      - {series: 'strikeline_product_configured{job="strikeline", instance="w1", product="ZW"}', values: 1 stale}
      - {series: 'strikeline_event_timestamp_seconds{job="strikeline", instance="w1", product="ZW"}', values: 1000 stale}
      - {series: 'strikeline_session{job="strikeline", instance="w1", product="ZW", session="open"}', values: 1 stale}
    promql_expr_test:
      - expr: *paged
        eval_time: 35m
        exp_samples:
          - {labels: '{alertname="NoWorkers"}', value: 1}

  - name: One partition keeps failing, and its worker says so a minute later
    interval: 1m
    input_series:
      - {series: 'up{job="strikeline", instance="w1"}', values: 1x40}
      - {series: 'strikeline_ready{job="strikeline", instance="w1"}', values: 1 1 0x38}
      - {series: 'strikeline_healthy{job="strikeline", instance="w1"}', values: 1 1 0x38}
      - {series: 'strikeline_product_configured{job="strikeline", instance="w1", product="ZC"}', values: 1x40}
      - {series: 'strikeline_product_running{job="strikeline", instance="w1", product="ZC"}', values: 1 stale}
      - {series: 'strikeline_event_timestamp_seconds{job="strikeline", instance="w1", product="ZW"}', values: 1000x40}
      - {series: 'strikeline_session{job="strikeline", instance="w1", product="ZW", session="open"}', values: 1x40}
      - {series: 'strikeline_input_lag_records{job="strikeline", instance="w1", topic="ticks"}', values: 0 50000x39}
    promql_expr_test:
      - expr: *paged
        eval_time: 35m
        exp_samples:
          - {labels: '{alertname="WorkerUnhealthy"}', value: 1}

  - name: One partition has no worker, which holds up the others
    interval: 1m
    input_series:
      - {series: 'up{job="strikeline", instance="w1"}', values: 1x40}
      - {series: 'strikeline_ready{job="strikeline", instance="w1"}', values: 1x40}
      - {series: 'strikeline_healthy{job="strikeline", instance="w1"}', values: 1x40}
      - {series: 'strikeline_product_configured{job="strikeline", instance="w1", product="ZC"}', values: 1x40}
      - {series: 'strikeline_product_running{job="strikeline", instance="w1", product="ZC"}', values: 1 stale}
      - {series: 'strikeline_event_timestamp_seconds{job="strikeline", instance="w1", product="ZW"}', values: 1000x40}
      - {series: 'strikeline_session{job="strikeline", instance="w1", product="ZW", session="open"}', values: 1x40}
      - {series: 'strikeline_input_lag_records{job="strikeline", instance="w1", topic="ticks"}', values: 0 50000x39}
    promql_expr_test:
      - expr: *paged
        eval_time: 35m
        exp_samples:
          - {labels: '{alertname="ProductAbsent"}', value: 1}

  - name: An open transaction holds up the input
    interval: 1m
    input_series:
      - {series: 'up{job="strikeline", instance="w1"}', values: 1x40}
      - {series: 'strikeline_ready{job="strikeline", instance="w1"}', values: 1x40}
      - {series: 'strikeline_healthy{job="strikeline", instance="w1"}', values: 1x40}
      - {series: 'strikeline_event_timestamp_seconds{job="strikeline", instance="w1", product="ZW"}', values: 1000x40}
      - {series: 'strikeline_session{job="strikeline", instance="w1", product="ZW", session="open"}', values: 1x40}
      - {series: 'strikeline_input_lag_records{job="strikeline", instance="w1", topic="ticks"}', values: 0 50000x39}
    promql_expr_test:
      - expr: *paged
        eval_time: 35m
        exp_samples:
          - {labels: '{alertname="InputLag"}', value: 1}

  - name: The clock is in doubt, and ticks stamped with its time wait
    interval: 1m
    input_series:
      - {series: 'up{job="strikeline", instance="w1"}', values: 1x40}
      - {series: 'strikeline_ready{job="strikeline", instance="w1"}', values: 1 0x39}
      - {series: 'strikeline_healthy{job="strikeline", instance="w1"}', values: 1x40}
      - {series: 'strikeline_wall_clock_lead_seconds{job="strikeline", instance="w1"}', values: 0 3600x39}
      - {series: 'strikeline_input_lag_records{job="strikeline", instance="w1", topic="ticks"}', values: 0 50000x39}
      - {series: 'strikeline_condition{job="strikeline", instance="w1", product="ZW", condition="FeedSilent"}', values: 0 0 0 1x37}
      - {series: 'strikeline_condition{job="strikeline", instance="w1", product="ZW", condition="FeedSlow"}', values: 0 1 1 0x37}
    promql_expr_test:
      - expr: *paged
        eval_time: 35m
        exp_samples:
          - {labels: '{alertname="WallClockInDoubt"}', value: 1}

  - name: The feed is down
    interval: 1m
    input_series:
      - {series: 'up{job="strikeline", instance="w1"}', values: 1x40}
      - {series: 'strikeline_ready{job="strikeline", instance="w1"}', values: 1x40}
      - {series: 'strikeline_healthy{job="strikeline", instance="w1"}', values: 1x40}
      - {series: 'strikeline_event_timestamp_seconds{job="strikeline", instance="w1", product="ZW"}', values: 1000+60x40}
      - {series: 'strikeline_session{job="strikeline", instance="w1", product="ZW", session="open"}', values: 1x40}
      - {series: 'strikeline_product_has_had_record{job="strikeline", instance="w1", product="ZW"}', values: 1x40}
      - {series: 'strikeline_condition{job="strikeline", instance="w1", product="ZW", condition="FeedSilent"}', values: 0 0 0 1x37}
    promql_expr_test:
      - expr: *paged
        eval_time: 35m
        exp_samples:
          - {labels: '{alertname="FeedSilent"}', value: 1}

  - name: A product has never had a record
    interval: 1m
    input_series:
      - {series: 'up{job="strikeline", instance="w1"}', values: 1x40}
      - {series: 'strikeline_ready{job="strikeline", instance="w1"}', values: 1x40}
      - {series: 'strikeline_healthy{job="strikeline", instance="w1"}', values: 1x40}
      - {series: 'strikeline_product_has_had_record{job="strikeline", instance="w1", product="ZW"}', values: 0x40}
      - {series: 'strikeline_event_timestamp_seconds{job="strikeline", instance="w1", product="ZW"}', values: 1000x40}
      - {series: 'strikeline_session{job="strikeline", instance="w1", product="ZW", session="open"}', values: 1x40}
      - {series: 'strikeline_condition{job="strikeline", instance="w1", product="ZW", condition="FeedNeverStarted"}', values: 1x40}
    promql_expr_test:
      - expr: *paged
        eval_time: 35m
        exp_samples: []
