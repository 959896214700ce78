# docs/operating/runbook.md has an entry for each alert, and alerts.test.yml a firing and a quiet case. An alert gives
# way to the one that names its cause: see causes.test.yml. The workers must be scraped as job="strikeline".
groups:
  - name: strikeline-service
    rules:
      # No broker, a stuck partition or a doubted clock. A rebalance is too short to count, so it hides nothing.
      - record: strikeline:worker_in_trouble
        expr: strikeline_ready == 0 unless max_over_time(strikeline_ready[30s]) == 1

      - record: strikeline:product_absent
        expr: |
          max by (product) (strikeline_product_configured)
          unless on (product) strikeline_product_running

      - alert: NoWorkers
        expr: absent(up{job="strikeline"} == 1)
        for: 30s
        labels: {severity: page}
        annotations:
          summary: "No worker answers"
          runbook: docs/operating/runbook.md#noworkers

      - alert: WorkerDown
        expr: up{job="strikeline"} == 0
        for: 1m
        labels: {severity: ticket}
        annotations:
          summary: "Worker {{ $labels.instance }} does not answer"
          runbook: docs/operating/runbook.md#workerdown

      - alert: WorkerUnhealthy
        expr: strikeline_healthy == 0
        for: 30s
        labels: {severity: page}
        annotations:
          summary: "Worker {{ $labels.instance }} is stuck"
          runbook: docs/operating/runbook.md#workerunhealthy

      - alert: WorkerNotReady
        expr: strikeline_ready == 0 and strikeline_healthy == 1 unless strikeline_wall_clock_lead_seconds > 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "Worker {{ $labels.instance }} has no Kafka, or is still restoring"
          runbook: docs/operating/runbook.md#workernotready

      - alert: WallClockInDoubt
        expr: strikeline_wall_clock_lead_seconds > 0
        labels: {severity: page}
        annotations:
          summary: "The clock of worker {{ $labels.instance }} is ahead, and is not followed"
          runbook: docs/operating/runbook.md#wallclockindoubt

      - alert: ArchiveBehind
        expr: time() > max(strikeline_archive_due_timestamp_seconds)
        labels: {severity: page}
        annotations:
          summary: "Input that is not archived has used up half of its retention"
          runbook: docs/operating/runbook.md#archivebehind

      # The wait lets a rolling update end.
      - alert: TermsDisagree
        expr: strikeline_terms_disagree == 1
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: "Worker {{ $labels.instance }} was given other terms than those in force"
          runbook: docs/operating/runbook.md#termsdisagree

      # A labelled counter is born at its first count, which increase() cannot see: hence the `unless`.
      - alert: OutputMismatch
        expr: |
          sum(
            increase(strikeline_dead_letters_total{reason="output_mismatch"}[10m]) > 0
            or (strikeline_dead_letters_total{reason="output_mismatch"} > 0
                unless strikeline_dead_letters_total offset 10m)
          )
        labels: {severity: page}
        annotations:
          summary: "An output topic does not end where the stored state says"
          runbook: docs/operating/runbook.md#outputmismatch

      # Two minutes give a worker whose partition keeps failing the time to say so itself.
      - alert: ProductAbsent
        expr: strikeline:product_absent unless on () strikeline:worker_in_trouble
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "No worker is running {{ $labels.product }}"
          runbook: docs/operating/runbook.md#productabsent

      - alert: InputLag
        expr: |
          sum by (topic) (strikeline_input_lag_records) > 10000
          unless on () (strikeline:worker_in_trouble or strikeline:product_absent)
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "Workers are behind on {{ $labels.topic }}"
          runbook: docs/operating/runbook.md#inputlag

      # Silence is measured in the product's time, so FeedSilent cannot fire while that stands still.
      - alert: ClockStopped
        expr: |
          max by (product) (changes(strikeline_event_timestamp_seconds[2m])) == 0
          and on (product) strikeline_session{session="open"}
          unless on (product) strikeline_product_has_had_record == 0
          unless on () (strikeline:worker_in_trouble or strikeline:product_absent)
          unless on () sum by (topic) (strikeline_input_lag_records) > 10000
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "The time of {{ $labels.product }} stands still in an open session"
          runbook: docs/operating/runbook.md#clockstopped

      # A labelled counter is born at its first count, which increase() cannot see: hence the `unless`.
      - alert: DeadLetters
        expr: |
          sum by (reason) (
            increase(strikeline_dead_letters_total{reason!="output_mismatch"}[10m]) > 0
            or (strikeline_dead_letters_total{reason!="output_mismatch"} > 0
                unless strikeline_dead_letters_total offset 10m)
          )
        labels: {severity: ticket}
        annotations:
          summary: "Records are being refused as {{ $labels.reason }}"
          runbook: docs/operating/runbook.md#deadletters

  # generate.py writes all below this line from streams/ops/conditions.py.
  - name: strikeline-market
    rules:
      - alert: FeedSilent
        expr: |
          max by (product) (strikeline_condition{condition="FeedSilent"} unless on (instance) strikeline:worker_in_trouble) == 1
        for: 0s
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.product }}: The session is open, but no ticks are being accepted."
          runbook: docs/operating/runbook.md#feedsilent

      - alert: FeedSlow
        expr: |
          max by (product) (strikeline_condition{condition="FeedSlow"} unless on (instance) strikeline:worker_in_trouble) == 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.product }}: Ticks are stamped well before they arrive."
          runbook: docs/operating/runbook.md#feedslow

      - alert: FeedFast
        expr: |
          max by (product) (max_over_time(strikeline_condition{condition="FeedFast"}[1m]) unless on (instance) strikeline:worker_in_trouble) == 1
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.product }}: Ticks are stamped ahead of the wall clock."
          runbook: docs/operating/runbook.md#feedfast

      - alert: FeedNeverStarted
        expr: |
          max by (product) (strikeline_condition{condition="FeedNeverStarted"}) == 1
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.product }}: The product has never had a record."
          runbook: docs/operating/runbook.md#feedneverstarted

      - alert: TradingHalted
        expr: |
          max by (product) (strikeline_condition{condition="TradingHalted"}) == 1
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.product }}: An operator has halted the product, and its orders are refused."
          runbook: docs/operating/runbook.md#tradinghalted

      - alert: PriceTooFar
        expr: |
          max by (product) (strikeline_condition{condition="PriceTooFar"}) == 1
          or sum by (product) (increase(strikeline_prices_too_far_total[10m])) > 0
          or sum by (product) (strikeline_prices_too_far_total unless strikeline_prices_too_far_total offset 10m) > 0
        for: 0s
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.product }}: In the last ten minutes a spread price was too far out to add strikes."
          runbook: docs/operating/runbook.md#pricetoofar

      - alert: SettlementMissing
        expr: |
          max by (product) (strikeline_condition{condition="SettlementMissing"}) == 1
        for: 30m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.product }}: A future has no settlement for the previous business day."
          runbook: docs/operating/runbook.md#settlementmissing

      - alert: SettlementSuspect
        expr: |
          max by (product) (strikeline_condition{condition="SettlementSuspect"}) == 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.product }}: A settlement is contradicted by other prices, and is not used."
          runbook: docs/operating/runbook.md#settlementsuspect

      - alert: PositionsStale
        expr: |
          max by (product) (strikeline_condition{condition="PositionsStale"}) == 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.product }}: An account has an option that expires today, and its positions are old."
          runbook: docs/operating/runbook.md#positionsstale

      - alert: FinalSettlementDue
        expr: |
          max by (product) (strikeline_condition{condition="FinalSettlementDue"}) == 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.product }}: An expiry's deadline is near, and it has no final settlement."
          runbook: docs/operating/runbook.md#finalsettlementdue

      - alert: ExpiryHeld
        expr: |
          max by (product) (strikeline_condition{condition="ExpiryHeld"}) == 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.product }}: An expiry is waiting for a final settlement."
          runbook: docs/operating/runbook.md#expiryheld

      - alert: ExercisesHeld
        expr: |
          max by (product) (strikeline_condition{condition="ExercisesHeld"}) == 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.product }}: Exercise notices are waiting for their day's final settlement."
          runbook: docs/operating/runbook.md#exercisesheld

      - alert: LotsUnassigned
        expr: |
          max by (product) (strikeline_condition{condition="LotsUnassigned"}) == 1
          or sum by (product) (increase(strikeline_lots_total{outcome="unassigned"}[10m])) > 0
          or sum by (product) (strikeline_lots_total{outcome="unassigned"} unless strikeline_lots_total{outcome="unassigned"} offset 10m) > 0
        for: 0s
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.product }}: In the last ten minutes exercised lots found no seller."
          runbook: docs/operating/runbook.md#lotsunassigned

      - alert: AssignmentOverdue
        expr: |
          max by (product) (strikeline_condition{condition="AssignmentOverdue"}) == 1
        for: 0s
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.product }}: Expired short lots are still pending in the next day session."
          runbook: docs/operating/runbook.md#assignmentoverdue

      - alert: AssignmentRefused
        expr: |
          max by (product) (strikeline_condition{condition="AssignmentRefused"}) == 1
          or sum by (product) (increase(strikeline_assignments_refused_total[10m])) > 0
          or sum by (product) (strikeline_assignments_refused_total unless strikeline_assignments_refused_total offset 10m) > 0
        for: 0s
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.product }}: In the last ten minutes an assignment record was refused."
          runbook: docs/operating/runbook.md#assignmentrefused

      - alert: OutcomeCorrected
        expr: |
          max by (product) (strikeline_condition{condition="OutcomeCorrected"}) == 1
          or sum by (product) (increase(strikeline_outcomes_corrected_total[10m])) > 0
          or sum by (product) (strikeline_outcomes_corrected_total unless strikeline_outcomes_corrected_total offset 10m) > 0
        for: 0s
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.product }}: In the last ten minutes a corrected settlement contradicted an expiry."
          runbook: docs/operating/runbook.md#outcomecorrected

      - alert: DefinitionDiffers
        expr: |
          max by (product) (strikeline_condition{condition="DefinitionDiffers"}) == 1
        for: 1m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.product }}: The exchange's expiry or style is not the rulebook's."
          runbook: docs/operating/runbook.md#definitiondiffers

      - alert: BandsOnDefaultLimit
        expr: |
          max by (product) (strikeline_condition{condition="BandsOnDefaultLimit"}) == 1
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.product }}: Bands rest on an unconfirmed daily limit."
          runbook: docs/operating/runbook.md#bandsondefaultlimit

      - alert: BandsWithoutReference
        expr: |
          max by (product) (strikeline_condition{condition="BandsWithoutReference"}) == 1
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.product }}: Most series have no settlement premium to band them."
          runbook: docs/operating/runbook.md#bandswithoutreference

      - alert: PositionLimitBreached
        expr: |
          max by (product) (strikeline_condition{condition="PositionLimitBreached"}) == 1
        for: 1m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.product }}: An owner is past a position limit."
          runbook: docs/operating/runbook.md#positionlimitbreached

      - alert: NoPositionLimits
        expr: |
          max by (product) (strikeline_condition{condition="NoPositionLimits"}) == 1
        for: 1m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.product }}: Accounts hold positions, and the product has no position limits."
          runbook: docs/operating/runbook.md#nopositionlimits
