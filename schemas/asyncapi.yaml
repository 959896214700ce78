# Written by `python -m tests.schemas.write`. Do not edit.
asyncapi: 3.0.0
info:
  title: Strikeline
  version: '1'
  description: 'The topics of a Strikeline worker. Operations are the worker''s: it receives records and sends messages.
    Read with `isolation.level=read_committed`. Keys are UTF-8 text. On a compacted topic a null value deletes its
    key. All topics have one partition count, and a product''s messages are in one partition, so in order. The prefix
    of the topics'' names is a setting.'
defaultContentType: application/json
servers:
  local:
    host: 127.0.0.1:9092
    protocol: kafka
    description: What `strikeline broker` runs.
channels:
  ticks:
    address: strikeline.ticks
    description: Market data and the clock.
    messages:
      quote:
        $ref: '#/components/messages/quote'
      trade:
        $ref: '#/components/messages/trade'
      trade_cancel:
        $ref: '#/components/messages/trade_cancel'
      settlement:
        $ref: '#/components/messages/settlement'
      definition:
        $ref: '#/components/messages/definition'
      limit:
        $ref: '#/components/messages/limit'
      clock:
        $ref: '#/components/messages/clock'
    bindings:
      kafka:
        bindingVersion: 0.5.0
        topicConfiguration:
          cleanup.policy:
          - delete
          retention.ms: 604800000
  commands:
    address: strikeline.commands
    description: Operators' commands.
    messages:
      command:
        $ref: '#/components/messages/command'
    bindings:
      kafka:
        bindingVersion: 0.5.0
        topicConfiguration:
          cleanup.policy:
          - delete
          retention.ms: -1
          retention.bytes: -1
  clearing:
    address: strikeline.clearing
    description: Positions, fills, exercise notices and assignments.
    messages:
      position_record:
        $ref: '#/components/messages/position_record'
      snapshot:
        $ref: '#/components/messages/snapshot'
      fill:
        $ref: '#/components/messages/fill'
      fill_cancel:
        $ref: '#/components/messages/fill_cancel'
      instruction:
        $ref: '#/components/messages/instruction'
      assignment_record:
        $ref: '#/components/messages/assignment_record'
    bindings:
      kafka:
        bindingVersion: 0.5.0
        topicConfiguration:
          cleanup.policy:
          - delete
          retention.ms: -1
          retention.bytes: -1
  orders:
    address: strikeline.orders
    description: Option orders to be judged.
    messages:
      order:
        $ref: '#/components/messages/order'
    bindings:
      kafka:
        bindingVersion: 0.5.0
        topicConfiguration:
          cleanup.policy:
          - delete
          retention.ms: 604800000
  spreads:
    address: strikeline.spreads
    description: Calendar spread prices, and the legs that they imply.
    messages:
      spread:
        $ref: '#/components/messages/spread'
      implied_leg:
        $ref: '#/components/messages/implied_leg'
    bindings:
      kafka:
        bindingVersion: 0.5.0
        topicConfiguration:
          cleanup.policy:
          - compact
          min.compaction.lag.ms: 3600000
          segment.bytes: 134217728
          segment.ms: 21600000
  strikes:
    address: strikeline.strikes
    description: Each change to a chain's strikes.
    messages:
      strikes:
        $ref: '#/components/messages/strikes'
    bindings:
      kafka:
        bindingVersion: 0.5.0
        topicConfiguration:
          cleanup.policy:
          - delete
          retention.ms: -1
          retention.bytes: -1
  ladders:
    address: strikeline.ladders
    description: Each chain's strikes in full.
    messages:
      ladder:
        $ref: '#/components/messages/ladder'
    bindings:
      kafka:
        bindingVersion: 0.5.0
        topicConfiguration:
          cleanup.policy:
          - compact
          min.compaction.lag.ms: 3600000
          segment.bytes: 134217728
          segment.ms: 21600000
  bands:
    address: strikeline.bands
    description: The premiums at which each series may trade.
    messages:
      band:
        $ref: '#/components/messages/band'
    bindings:
      kafka:
        bindingVersion: 0.5.0
        topicConfiguration:
          cleanup.policy:
          - compact
          min.compaction.lag.ms: 3600000
          segment.bytes: 134217728
          segment.ms: 21600000
  status:
    address: strikeline.status
    description: Each chain's phase and session, and each product's heartbeat.
    messages:
      status:
        $ref: '#/components/messages/status'
      heartbeat:
        $ref: '#/components/messages/heartbeat'
    bindings:
      kafka:
        bindingVersion: 0.5.0
        topicConfiguration:
          cleanup.policy:
          - compact
          min.compaction.lag.ms: 3600000
          segment.bytes: 134217728
          segment.ms: 21600000
  verdicts:
    address: strikeline.verdicts
    description: The answer to every order, instruction, assignment and command.
    messages:
      verdict:
        $ref: '#/components/messages/verdict'
    bindings:
      kafka:
        bindingVersion: 0.5.0
        topicConfiguration:
          cleanup.policy:
          - delete
          retention.ms: 604800000
  exercises:
    address: strikeline.exercises
    description: Exercises, assignments and lapses.
    messages:
      exercise:
        $ref: '#/components/messages/exercise'
      assignment:
        $ref: '#/components/messages/assignment'
      lapse:
        $ref: '#/components/messages/lapse'
      unassigned:
        $ref: '#/components/messages/unassigned'
      pending_assignment:
        $ref: '#/components/messages/pending_assignment'
      assignment_reversed:
        $ref: '#/components/messages/assignment_reversed'
      corrected_outcome:
        $ref: '#/components/messages/corrected_outcome'
    bindings:
      kafka:
        bindingVersion: 0.5.0
        topicConfiguration:
          cleanup.policy:
          - delete
          retention.ms: -1
          retention.bytes: -1
  exposures:
    address: strikeline.exposures
    description: Each owner's holdings against the position limits.
    messages:
      exposure:
        $ref: '#/components/messages/exposure'
    bindings:
      kafka:
        bindingVersion: 0.5.0
        topicConfiguration:
          cleanup.policy:
          - compact
          min.compaction.lag.ms: 3600000
          segment.bytes: 134217728
          segment.ms: 21600000
  positions:
    address: strikeline.positions
    description: What we believe each account holds.
    messages:
      position:
        $ref: '#/components/messages/position'
    bindings:
      kafka:
        bindingVersion: 0.5.0
        topicConfiguration:
          cleanup.policy:
          - compact
          min.compaction.lag.ms: 3600000
          segment.bytes: 134217728
          segment.ms: 21600000
  breaks:
    address: strikeline.breaks
    description: Where a snapshot of positions differed from what we believed.
    messages:
      break:
        $ref: '#/components/messages/break'
    bindings:
      kafka:
        bindingVersion: 0.5.0
        topicConfiguration:
          cleanup.policy:
          - delete
          retention.ms: -1
          retention.bytes: -1
  dead-letters:
    address: strikeline.dead-letters
    description: Records that were refused.
    messages:
      dead_letter:
        $ref: '#/components/messages/dead_letter'
    bindings:
      kafka:
        bindingVersion: 0.5.0
        topicConfiguration:
          cleanup.policy:
          - delete
          retention.ms: 604800000
  futures:
    address: strikeline.futures
    description: Each future's prices, limits and settlement estimate.
    messages:
      future:
        $ref: '#/components/messages/future'
    bindings:
      kafka:
        bindingVersion: 0.5.0
        topicConfiguration:
          cleanup.policy:
          - compact
          min.compaction.lag.ms: 3600000
          segment.bytes: 134217728
          segment.ms: 21600000
  outlook:
    address: strikeline.outlook
    description: What a chain's expiry would do at the price so far.
    messages:
      outlook:
        $ref: '#/components/messages/outlook'
      projection:
        $ref: '#/components/messages/projection'
    bindings:
      kafka:
        bindingVersion: 0.5.0
        topicConfiguration:
          cleanup.policy:
          - compact
          min.compaction.lag.ms: 3600000
          segment.bytes: 134217728
          segment.ms: 21600000
  premiums:
    address: strikeline.premiums
    description: Each chain's latest option settlements.
    messages:
      premiums:
        $ref: '#/components/messages/premiums'
    bindings:
      kafka:
        bindingVersion: 0.5.0
        topicConfiguration:
          cleanup.policy:
          - compact
          min.compaction.lag.ms: 3600000
          segment.bytes: 134217728
          segment.ms: 21600000
  instruments:
    address: strikeline.instruments
    description: The terms of each future, spread and chain.
    messages:
      instrument:
        $ref: '#/components/messages/instrument'
    bindings:
      kafka:
        bindingVersion: 0.5.0
        topicConfiguration:
          cleanup.policy:
          - compact
          min.compaction.lag.ms: 3600000
          segment.bytes: 134217728
          segment.ms: 21600000
  state:
    address: strikeline.state
    description: The workers' own state. Its form may change with any release; nothing else should read or write
      it.
    messages: {}
    bindings:
      kafka:
        bindingVersion: 0.5.0
        topicConfiguration:
          cleanup.policy:
          - compact
          segment.bytes: 4194304
          segment.ms: 3600000
          min.cleanable.dirty.ratio: 0.1
          delete.retention.ms: 3600000
  journal:
    address: strikeline.journal
    description: What each transaction did, with a checkpoint of the state at each roll. `archive` copies it.
    messages: {}
    bindings:
      kafka:
        bindingVersion: 0.5.0
        topicConfiguration:
          cleanup.policy:
          - delete
          retention.ms: 604800000
  terms:
    address: strikeline.terms
    description: The prefix's terms, for the commands. It has no exemption and no secret.
    messages: {}
    bindings:
      kafka:
        bindingVersion: 0.5.0
        topicConfiguration:
          cleanup.policy:
          - compact
          min.compaction.lag.ms: 3600000
          segment.bytes: 134217728
          segment.ms: 21600000
  worker-terms:
    address: strikeline.worker-terms
    description: Every change of the prefix's terms, whole. Only workers should read it.
    messages: {}
    bindings:
      kafka:
        bindingVersion: 0.5.0
        topicConfiguration:
          cleanup.policy:
          - delete
          retention.ms: -1
          retention.bytes: -1
operations:
  receive-ticks:
    action: receive
    channel:
      $ref: '#/channels/ticks'
  receive-commands:
    action: receive
    channel:
      $ref: '#/channels/commands'
  receive-clearing:
    action: receive
    channel:
      $ref: '#/channels/clearing'
  receive-orders:
    action: receive
    channel:
      $ref: '#/channels/orders'
  send-spreads:
    action: send
    channel:
      $ref: '#/channels/spreads'
  send-strikes:
    action: send
    channel:
      $ref: '#/channels/strikes'
  send-ladders:
    action: send
    channel:
      $ref: '#/channels/ladders'
  send-bands:
    action: send
    channel:
      $ref: '#/channels/bands'
  send-status:
    action: send
    channel:
      $ref: '#/channels/status'
  send-verdicts:
    action: send
    channel:
      $ref: '#/channels/verdicts'
  send-exercises:
    action: send
    channel:
      $ref: '#/channels/exercises'
  send-exposures:
    action: send
    channel:
      $ref: '#/channels/exposures'
  send-positions:
    action: send
    channel:
      $ref: '#/channels/positions'
  send-breaks:
    action: send
    channel:
      $ref: '#/channels/breaks'
  send-dead-letters:
    action: send
    channel:
      $ref: '#/channels/dead-letters'
  send-futures:
    action: send
    channel:
      $ref: '#/channels/futures'
  send-outlook:
    action: send
    channel:
      $ref: '#/channels/outlook'
  send-premiums:
    action: send
    channel:
      $ref: '#/channels/premiums'
  send-instruments:
    action: send
    channel:
      $ref: '#/channels/instruments'
  receive-state:
    action: receive
    channel:
      $ref: '#/channels/state'
  send-state:
    action: send
    channel:
      $ref: '#/channels/state'
  receive-journal:
    action: receive
    channel:
      $ref: '#/channels/journal'
  send-journal:
    action: send
    channel:
      $ref: '#/channels/journal'
  receive-terms:
    action: receive
    channel:
      $ref: '#/channels/terms'
  send-terms:
    action: send
    channel:
      $ref: '#/channels/terms'
  receive-worker-terms:
    action: receive
    channel:
      $ref: '#/channels/worker-terms'
  send-worker-terms:
    action: send
    channel:
      $ref: '#/channels/worker-terms'
components:
  messages:
    quote:
      payload:
        $ref: ./records/quote.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<product>`. A record with any other key, or none, is forwarded.'
    trade:
      payload:
        $ref: ./records/trade.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<product>`. A record with any other key, or none, is forwarded.'
    trade_cancel:
      payload:
        $ref: ./records/trade_cancel.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<product>`. A record with any other key, or none, is forwarded.'
    settlement:
      payload:
        $ref: ./records/settlement.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<product>`. A record with any other key, or none, is forwarded.'
    definition:
      payload:
        $ref: ./records/definition.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<product>`. A record with any other key, or none, is forwarded.'
    limit:
      payload:
        $ref: ./records/limit.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<product>`. A record with any other key, or none, is forwarded.'
    clock:
      payload:
        $ref: ./records/clock.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<product>`. A record with any other key, or none, is forwarded.'
    command:
      payload:
        $ref: ./records/command.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<product>`. A record with any other key, or none, is forwarded.'
    position_record:
      payload:
        $ref: ./records/position.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<product>`. A record with any other key, or none, is forwarded.'
    snapshot:
      payload:
        $ref: ./records/snapshot.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<product>`. A record with any other key, or none, is forwarded.'
    fill:
      payload:
        $ref: ./records/fill.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<product>`. A record with any other key, or none, is forwarded.'
    fill_cancel:
      payload:
        $ref: ./records/fill_cancel.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<product>`. A record with any other key, or none, is forwarded.'
    instruction:
      payload:
        $ref: ./records/instruction.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<product>`. A record with any other key, or none, is forwarded.'
    assignment_record:
      payload:
        $ref: ./records/assignment.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<product>`. A record with any other key, or none, is forwarded.'
    order:
      payload:
        $ref: ./records/order.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<product>`. A record with any other key, or none, is forwarded.'
    spread:
      payload:
        $ref: ./messages/spread.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<spread>`.'
    implied_leg:
      payload:
        $ref: ./messages/implied_leg.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<future>@<spread>`.'
    strikes:
      payload:
        $ref: ./messages/strikes.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<chain>`.'
    ladder:
      payload:
        $ref: ./messages/ladder.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<chain>`.'
    band:
      payload:
        $ref: ./messages/band.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<series>`.'
    status:
      payload:
        $ref: ./messages/status.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<chain>`.'
    heartbeat:
      payload:
        $ref: ./messages/heartbeat.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<product>`.'
    verdict:
      payload:
        $ref: ./messages/verdict.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<id>`.'
    exercise:
      payload:
        $ref: ./messages/exercise.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<account>`.'
    assignment:
      payload:
        $ref: ./messages/assignment.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<account>`.'
    lapse:
      payload:
        $ref: ./messages/lapse.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<account>`.'
    unassigned:
      payload:
        $ref: ./messages/unassigned.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<series>`.'
    pending_assignment:
      payload:
        $ref: ./messages/pending_assignment.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<account>`.'
    assignment_reversed:
      payload:
        $ref: ./messages/assignment_reversed.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<account>`.'
    corrected_outcome:
      payload:
        $ref: ./messages/corrected_outcome.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<account>`.'
    exposure:
      payload:
        $ref: ./messages/exposure.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<owner>/<product>`.'
    position:
      payload:
        $ref: ./messages/position.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<account>/<symbol>`.'
    break:
      payload:
        $ref: ./messages/break.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<account>`.'
    dead_letter:
      payload:
        $ref: ./messages/dead_letter.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<reason>`.'
    future:
      payload:
        $ref: ./messages/future.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<future>`.'
    outlook:
      payload:
        $ref: ./messages/outlook.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<chain>`.'
    projection:
      payload:
        $ref: ./messages/projection.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<account>/<product>`.'
    premiums:
      payload:
        $ref: ./messages/premiums.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<chain>`.'
    instrument:
      payload:
        $ref: ./messages/instrument.schema.json
      bindings:
        kafka:
          key:
            type: string
            description: '`<symbol>`.'
