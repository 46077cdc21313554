groups:
  - name: grindgate-gateway
    rules:
      - alert: GrindgateDown
        expr: up{job="grindgate"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer, so its machines may be unwatched."

      - alert: GrindgateSourceDown
        expr: grindgate_source_up == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Source {{ $labels.source }} is down; /readyz gives the cause."

      - alert: GrindgateSignalLost
        # A source that is down has its own alert.
        expr: grindgate_signal_up == 0 unless on (instance) grindgate_source_up == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.signal }} signal of {{ $labels.machine }} is bad or silent."

      - alert: GrindgateSamplesDropped
        expr: increase(grindgate_samples_dropped_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The gateway cannot keep up with {{ $labels.source }}."

      - alert: GrindgateBrokerDisconnected
        expr: grindgate_mqtt_connected == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The broker is not connected; records wait in the outbox."

      - alert: GrindgateOutboxStuck
        expr: grindgate_outbox_messages > 100 and deriv(grindgate_outbox_messages[10m]) >= 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Records are piling up. Check the broker, and Sparkplug's primary host."

      - alert: GrindgateStorageAlarm
        expr: grindgate_store_alarm == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The disk is full or the database was damaged; the gateway's log says which."

      - alert: GrindgateRecordsLost
        expr: increase(grindgate_store_dropped_total{kind="unsent"}[1h]) > 0
        labels: { severity: critical }
        annotations:
          summary: "Records were dropped before the broker had them."

  - name: grindgate-process
    rules:
      - alert: GrindingOnWornWheel
        expr: >
          grindgate_dress_recommended == 1
          and on (instance, machine) sum by (instance, machine) (rate(grindgate_cycles_total[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.machine }} keeps grinding although its wheel needs dressing."

      - alert: GrindingWheelStateUnknown
        expr: >
          max by (instance, job, machine) (grindgate_dress_basis{basis="none"}) == 1
          and on (instance, machine) sum by (instance, machine) (increase(grindgate_cycles_total[1h])) > 3
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Nothing tells when {{ $labels.machine }} needs dressing; its page says what would help."

      - alert: GrindingResidualOverLimit
        expr: grindgate_residual_meters > grindgate_residual_limit_meters
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Parts from {{ $labels.machine }} keep more stock than the recipe allows."

      - alert: GrindingFitsPoor
        # A cut with no decay, such as creep-feed, never has a good fit.
        expr: >
          sum by (instance, machine) (increase(grindgate_fits_total{fit!="good"}[30m]))
          > sum by (instance, machine) (increase(grindgate_fits_total{fit="good"}[30m])) + 5
          and sum by (instance, machine) (increase(grindgate_fits_total{fit!="none"}[1d])) > 0
        labels: { severity: warning }
        annotations:
          summary: "Most fits on {{ $labels.machine }} are not good, so its tau and residual are not known."

      - alert: GrindingEvent
        # A kind's series begins with its first event, which `increase` alone would miss.
        expr: >
          increase(grindgate_events_total{kind=~"overload|burn_risk|chatter|stiffness_loss|off_signature|wheel_breakdown"}[10m]) > 0
          or (
            grindgate_events_total{kind=~"overload|burn_risk|chatter|stiffness_loss|off_signature|wheel_breakdown"}
            unless grindgate_events_total offset 10m
            and on (instance, machine) grindgate_machine_up offset 10m
          )
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.machine }} raised {{ $labels.kind }}; its page has the details."
