# promtool test rules alerts.test.yml
# Samples are a minute apart. `1x9` is ten ones, `0+60x9` counts by 60, and `_` is no sample.
# tests/ops/test_alerts.py tries the wait of each alert on a product's condition, so only their special cases are here.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: NoWorkers fires when all are down
    interval: 1m
    input_series:
      - series: 'up{job="strikeline", instance="w1"}'
        values: 1 0x9
    alert_rule_test:
      - alertname: NoWorkers
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: No worker answers
              runbook: docs/operating/runbook.md#noworkers

  - name: NoWorkers fires when none is discovered
    interval: 1m
    input_series: []
    alert_rule_test:
      - alertname: NoWorkers
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: No worker answers
              runbook: docs/operating/runbook.md#noworkers

  - name: NoWorkers is quiet while one is up
    interval: 1m
    input_series:
      - series: 'up{job="strikeline", instance="w1"}'
        values: 0x9
      - series: 'up{job="strikeline", instance="w2"}'
        values: 1x9
    alert_rule_test:
      - alertname: NoWorkers
        eval_time: 3m
        exp_alerts: []

  - name: WorkerDown fires after a minute
    interval: 1m
    input_series:
      - series: 'up{job="strikeline", instance="w1"}'
        values: 1 0x9
    alert_rule_test:
      - alertname: WorkerDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: ticket, job: strikeline, instance: w1}
            exp_annotations:
              summary: Worker w1 does not answer
              runbook: docs/operating/runbook.md#workerdown

  - name: WorkerDown is quiet through one failed scrape
    interval: 1m
    input_series:
      - series: 'up{job="strikeline", instance="w1"}'
        values: 1 1 0 1 1
    alert_rule_test:
      - alertname: WorkerDown
        eval_time: 2m
        exp_alerts: []

  - name: WorkerUnhealthy fires
    interval: 1m
    input_series:
      - series: 'strikeline_healthy{job="strikeline", instance="w1"}'
        values: 1 0x9
    alert_rule_test:
      - alertname: WorkerUnhealthy
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: page, job: strikeline, instance: w1}
            exp_annotations:
              summary: Worker w1 is stuck
              runbook: docs/operating/runbook.md#workerunhealthy

  - name: WorkerUnhealthy is quiet once it has recovered
    interval: 1m
    input_series:
      - series: 'strikeline_healthy{job="strikeline", instance="w1"}'
        values: 1 0 0 1 1
    alert_rule_test:
      - alertname: WorkerUnhealthy
        eval_time: 3m
        exp_alerts: []

  - name: WorkerNotReady fires
    interval: 1m
    input_series:
      - series: 'strikeline_ready{job="strikeline", instance="w1"}'
        values: 0x9
      - series: 'strikeline_healthy{job="strikeline", instance="w1"}'
        values: 1x9
    alert_rule_test:
      - alertname: WorkerNotReady
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: page, job: strikeline, instance: w1}
            exp_annotations:
              summary: Worker w1 has no Kafka, or is still restoring
              runbook: docs/operating/runbook.md#workernotready

  - name: WorkerNotReady is quiet through a short restore
    interval: 1m
    input_series:
      - series: 'strikeline_ready{job="strikeline", instance="w1"}'
        values: 1 0 0 1
      - series: 'strikeline_healthy{job="strikeline", instance="w1"}'
        values: 1x9
    alert_rule_test:
      - alertname: WorkerNotReady
        eval_time: 2m
        exp_alerts: []

  - name: WorkerNotReady is quiet for a stuck worker, which has its own alert
    interval: 1m
    input_series:
      - series: 'strikeline_ready{job="strikeline", instance="w1"}'
        values: 0x9
      - series: 'strikeline_healthy{job="strikeline", instance="w1"}'
        values: 0x9
    alert_rule_test:
      - alertname: WorkerNotReady
        eval_time: 3m
        exp_alerts: []

  - name: ProductAbsent fires for the product that nobody has
    interval: 1m
    input_series:
      - series: 'strikeline_product_configured{product="ZW"}'
        values: 1x9
      - series: 'strikeline_product_configured{product="ZC"}'
        values: 1x9
      - series: 'strikeline_product_running{product="ZC"}'
        values: 1x9
    alert_rule_test:
      - alertname: ProductAbsent
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: page, product: ZW}
            exp_annotations:
              summary: No worker is running ZW
              runbook: docs/operating/runbook.md#productabsent

  - name: ProductAbsent is quiet when it moves to another worker
    interval: 1m
    input_series:
      - series: 'strikeline_product_configured{product="ZW"}'
        values: 1x9
      - series: 'strikeline_product_running{product="ZW", instance="w1"}'
        values: 1 stale
      - series: 'strikeline_product_running{product="ZW", instance="w2"}'
        values: _ _ 1x7
    alert_rule_test:
      - alertname: ProductAbsent
        eval_time: 3m
        exp_alerts: []

  - name: InputLag fires on the sum of partitions
    interval: 1m
    input_series:
      - series: 'strikeline_input_lag_records{topic="ticks", partition="0"}'
        values: 6000x9
      - series: 'strikeline_input_lag_records{topic="ticks", partition="1"}'
        values: 6000x9
    alert_rule_test:
      - alertname: InputLag
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: page, topic: ticks}
            exp_annotations:
              summary: Workers are behind on ticks
              runbook: docs/operating/runbook.md#inputlag

  - name: InputLag is quiet through a burst
    interval: 1m
    input_series:
      - series: 'strikeline_input_lag_records{topic="ticks", partition="0"}'
        values: 0 50000 20000 100
    alert_rule_test:
      - alertname: InputLag
        eval_time: 2m
        exp_alerts: []

  - name: ClockStopped fires
    interval: 1m
    input_series:
      - series: 'strikeline_event_timestamp_seconds{product="ZW"}'
        values: 1000x9
      - series: 'strikeline_session{product="ZW", session="open"}'
        values: 1x9
    alert_rule_test:
      - alertname: ClockStopped
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: page, product: ZW}
            exp_annotations:
              summary: The time of ZW stands still in an open session
              runbook: docs/operating/runbook.md#clockstopped

  - name: ClockStopped is quiet while time moves
    interval: 1m
    input_series:
      - series: 'strikeline_event_timestamp_seconds{product="ZW"}'
        values: 1000+60x9
      - series: 'strikeline_session{product="ZW", session="open"}'
        values: 1x9
    alert_rule_test:
      - alertname: ClockStopped
        eval_time: 5m
        exp_alerts: []

  - name: DeadLetters fires on a first count, which is a new series
    interval: 1m
    input_series:
      - series: 'strikeline_dead_letters_total{reason="bad_json"}'
        values: _x20 1x30
    alert_rule_test:
      - alertname: DeadLetters
        eval_time: 21m
        exp_alerts:
          - exp_labels: {severity: ticket, reason: bad_json}
            exp_annotations:
              summary: Records are being refused as bad_json
              runbook: docs/operating/runbook.md#deadletters

  - name: DeadLetters fires on a later count
    interval: 1m
    input_series:
      - series: 'strikeline_dead_letters_total{reason="bad_json"}'
        values: 1x20 2x30
    alert_rule_test:
      - alertname: DeadLetters
        eval_time: 22m
        exp_alerts:
          - exp_labels: {severity: ticket, reason: bad_json}
            exp_annotations:
              summary: Records are being refused as bad_json
              runbook: docs/operating/runbook.md#deadletters

  - name: DeadLetters is quiet ten minutes after the last count
    interval: 1m
    input_series:
      - series: 'strikeline_dead_letters_total{reason="bad_json"}'
        values: _x20 1x30
    alert_rule_test:
      - alertname: DeadLetters
        eval_time: 35m
        exp_alerts: []

  - name: TermsDisagree waits for a rolling update to end
    interval: 1m
    input_series:
      - {series: 'strikeline_terms_disagree{job="strikeline", instance="old"}', values: 0 1x3 0x10}
      - {series: 'strikeline_terms_disagree{job="strikeline", instance="forgotten"}', values: 0 1x14}
    alert_rule_test:
      - {alertname: TermsDisagree, eval_time: 4m, exp_alerts: []}
      - alertname: TermsDisagree
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: strikeline, instance: forgotten, severity: ticket}
            exp_annotations:
              summary: Worker forgotten was given other terms than those in force
              runbook: docs/operating/runbook.md#termsdisagree

  - name: WallClockInDoubt fires at once, and ends when the clock is back
    interval: 1m
    input_series:
      - series: 'strikeline_wall_clock_lead_seconds{instance="w1"}'
        values: 0 3456000x3 0x5
      - series: 'strikeline_ready{instance="w1"}'
        values: 1 0x3 1x5
      - series: 'strikeline_healthy{instance="w1"}'
        values: 1x9
    alert_rule_test:
      - alertname: WallClockInDoubt
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: page, instance: w1}
            exp_annotations:
              summary: The clock of worker w1 is ahead, and is not followed
              runbook: docs/operating/runbook.md#wallclockindoubt
      - alertname: WorkerNotReady
        eval_time: 4m
        exp_alerts: []
      - alertname: WallClockInDoubt
        eval_time: 6m
        exp_alerts: []

  - name: OutputMismatch fires on the first, and not for other dead letters
    interval: 1m
    input_series:
      - series: 'strikeline_dead_letters_total{instance="w1", reason="bad_json"}'
        values: 1+1x9
      - series: 'strikeline_dead_letters_total{instance="w1", reason="output_mismatch"}'
        values: _x4 1x5
    alert_rule_test:
      - alertname: OutputMismatch
        eval_time: 2m
        exp_alerts: []
      - alertname: OutputMismatch
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: An output topic does not end where the stored state says
              runbook: docs/operating/runbook.md#outputmismatch

  - name: PriceTooFar fires on a first count, which is a new series
    interval: 1m
    input_series:
      - series: 'strikeline_prices_too_far_total{product="ZW", trigger="sale"}'
        values: _x20 1x30
    alert_rule_test:
      - alertname: PriceTooFar
        eval_time: 21m
        exp_alerts:
          - exp_labels: {severity: ticket, product: ZW}
            exp_annotations:
              summary: 'ZW: In the last ten minutes a spread price was too far out to add strikes.'
              runbook: docs/operating/runbook.md#pricetoofar

  - name: PriceTooFar fires on a later count
    interval: 1m
    input_series:
      - series: 'strikeline_prices_too_far_total{product="ZW", trigger="sale"}'
        values: 1x20 2x30
    alert_rule_test:
      - alertname: PriceTooFar
        eval_time: 22m
        exp_alerts:
          - exp_labels: {severity: ticket, product: ZW}
            exp_annotations:
              summary: 'ZW: In the last ten minutes a spread price was too far out to add strikes.'
              runbook: docs/operating/runbook.md#pricetoofar

  - name: PriceTooFar is quiet ten minutes after the last count
    interval: 1m
    input_series:
      - series: 'strikeline_prices_too_far_total{product="ZW", trigger="sale"}'
        values: _x20 1x30
      - series: 'strikeline_prices_too_far_total{product="ZW", trigger="implied"}'
        values: _x30 0x20
    alert_rule_test:
      - alertname: PriceTooFar
        eval_time: 35m
        exp_alerts: []

  - name: LotsUnassigned fires on a first count, which is a new series
    interval: 1m
    input_series:
      - series: 'strikeline_lots_total{product="ZW", outcome="unassigned"}'
        values: _x20 1x30
    alert_rule_test:
      - alertname: LotsUnassigned
        eval_time: 21m
        exp_alerts:
          - exp_labels: {severity: page, product: ZW}
            exp_annotations:
              summary: 'ZW: In the last ten minutes exercised lots found no seller.'
              runbook: docs/operating/runbook.md#lotsunassigned

  - name: LotsUnassigned fires on a later count
    interval: 1m
    input_series:
      - series: 'strikeline_lots_total{product="ZW", outcome="unassigned"}'
        values: 1x20 2x30
    alert_rule_test:
      - alertname: LotsUnassigned
        eval_time: 22m
        exp_alerts:
          - exp_labels: {severity: page, product: ZW}
            exp_annotations:
              summary: 'ZW: In the last ten minutes exercised lots found no seller.'
              runbook: docs/operating/runbook.md#lotsunassigned

  - name: LotsUnassigned is quiet ten minutes after the last count
    interval: 1m
    input_series:
      - series: 'strikeline_lots_total{product="ZW", outcome="unassigned"}'
        values: _x20 1x30
      - series: 'strikeline_lots_total{product="ZW", outcome="exercise"}'
        values: 0+5x50
    alert_rule_test:
      - alertname: LotsUnassigned
        eval_time: 35m
        exp_alerts: []

  - name: FeedFast fires on a thin market, whose lead wears off between ticks
    interval: 30s
    input_series:
      - series: 'strikeline_condition{instance="w1", product="ZW", condition="FeedFast"}'
        values: 0 1 0 1 0 1 0 1 0x9
    alert_rule_test:
      - alertname: FeedFast
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: page, product: ZW}
            exp_annotations:
              summary: 'ZW: Ticks are stamped ahead of the wall clock.'
              runbook: docs/operating/runbook.md#feedfast
      - alertname: FeedFast
        eval_time: 6m
        exp_alerts: []

  - name: TradingHalted goes on waiting when the product moves to another worker, and ends with the halt
    interval: 1m
    input_series:
      - series: 'strikeline_condition{instance="w1", product="ZW", condition="TradingHalted"}'
        values: 1x9 stale
      - series: 'strikeline_condition{instance="w2", product="ZW", condition="TradingHalted"}'
        values: _x10 1x6 0x5
    alert_rule_test:
      - alertname: TradingHalted
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: ticket, product: ZW}
            exp_annotations:
              summary: 'ZW: An operator has halted the product, and its orders are refused.'
              runbook: docs/operating/runbook.md#tradinghalted
      - alertname: TradingHalted
        eval_time: 18m
        exp_alerts: []

  - name: an archive that is due at ten minutes
    interval: 1m
    input_series:
      - {series: 'strikeline_archive_due_timestamp_seconds{instance="w1"}', values: 600x20}
    alert_rule_test:
      - {eval_time: 9m, alertname: ArchiveBehind, exp_alerts: []}
      - eval_time: 12m
        alertname: ArchiveBehind
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: Input that is not archived has used up half of its retention
              runbook: docs/operating/runbook.md#archivebehind
