# promtool test rules deploy/prometheus/alerts.test.yml
rule_files: [alerts.yml]

tests:
  - name: a gateway that stays down alerts, and a short gap does not
    interval: 1m
    input_series:
      - series: 'up{instance="a", job="grindgate"}'
        values: 1 0x5
      - series: 'up{instance="b", job="grindgate"}'
        values: 1 1 1 1 0 0
    alert_rule_test:
      - alertname: GrindgateDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, job: grindgate }
            exp_annotations:
              summary: "a does not answer, so its machines may be unwatched."

  - name: a source that stays down alerts
    interval: 1m
    input_series:
      - series: 'grindgate_source_up{instance="a", source="cnc"}'
        values: 0x10
      - series: 'grindgate_source_up{instance="a", source="daq"}'
        values: 1x7 0x2
    alert_rule_test:
      - alertname: GrindgateSourceDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, source: cnc }
            exp_annotations:
              summary: "Source cnc is down; /readyz gives the cause."

  - name: a lost signal alerts only while its gateway's sources are up
    interval: 1m
    input_series:
      - series: 'grindgate_signal_up{instance="a", machine="m", signal="feed"}'
        values: 0x10
      - series: 'grindgate_source_up{instance="a", source="cnc"}'
        values: 1x10
      - series: 'grindgate_signal_up{instance="b", machine="m", signal="feed"}'
        values: 0x10
      - series: 'grindgate_source_up{instance="b", source="cnc"}'
        values: 0x10
    alert_rule_test:
      - alertname: GrindgateSignalLost
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, machine: m, signal: feed }
            exp_annotations:
              summary: "The feed signal of m is bad or silent."

  - name: only recent drops of samples alert
    interval: 1m
    input_series:
      - series: 'grindgate_samples_dropped_total{instance="a", source="daq"}'
        values: 0x15 40x5
      - series: 'grindgate_samples_dropped_total{instance="a", source="cnc"}'
        values: 0 9x20
    alert_rule_test:
      - alertname: GrindgateSamplesDropped
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, source: daq }
            exp_annotations:
              summary: "The gateway cannot keep up with daq."

  - name: a broker that stays away alerts
    interval: 1m
    input_series:
      - series: 'grindgate_mqtt_connected{instance="a"}'
        values: 0x10
      - series: 'grindgate_mqtt_connected{instance="b"}'
        values: 0x7 1x2
    alert_rule_test:
      - alertname: GrindgateBrokerDisconnected
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: "The broker is not connected; records wait in the outbox."

  - name: a growing outbox alerts, and one being worked off does not
    interval: 1m
    input_series:
      - series: 'grindgate_outbox_messages{instance="a"}'
        values: 100+4x60
      - series: 'grindgate_outbox_messages{instance="b"}'
        values: 9000-100x60
    alert_rule_test:
      - alertname: GrindgateOutboxStuck
        eval_time: 60m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: "Records are piling up. Check the broker, and Sparkplug's primary host."

  - name: a storage alarm alerts
    interval: 1m
    input_series:
      - series: 'grindgate_store_alarm{instance="a"}'
        values: 1x5
      - series: 'grindgate_store_alarm{instance="b"}'
        values: 0x5
    alert_rule_test:
      - alertname: GrindgateStorageAlarm
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations:
              summary: "The disk is full or the database was damaged; the gateway's log says which."

  - name: lost records alert, and ordinary retention does not
    interval: 1m
    input_series:
      - series: 'grindgate_store_dropped_total{instance="a", kind="unsent"}'
        values: 0 0 3x3
      - series: 'grindgate_store_dropped_total{instance="a", kind="traces"}'
        values: 0+16x5
    alert_rule_test:
      - alertname: GrindgateRecordsLost
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, kind: unsent }
            exp_annotations:
              summary: "Records were dropped before the broker had them."

  - name: a worn wheel alerts only on a machine that keeps grinding
    interval: 1m
    input_series:
      - series: 'grindgate_dress_recommended{instance="a", machine="busy"}'
        values: 1x20
      - series: 'grindgate_cycles_total{instance="a", machine="busy", outcome="complete"}'
        values: 0+4x20
      - series: 'grindgate_dress_recommended{instance="a", machine="idle"}'
        values: 1x20
      - series: 'grindgate_cycles_total{instance="a", machine="idle", outcome="complete"}'
        values: 7x20
    alert_rule_test:
      - alertname: GrindingOnWornWheel
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, machine: busy }
            exp_annotations:
              summary: "busy keeps grinding although its wheel needs dressing."

  - name: a wheel whose state stays unknown alerts, unless its machine is idle
    interval: 1m
    input_series:
      - series: 'grindgate_dress_basis{instance="a", machine="blind", basis="none"}'
        values: 1x30
      - series: 'grindgate_cycles_total{instance="a", machine="blind", outcome="complete"}'
        values: 0+1x30
      - series: 'grindgate_dress_basis{instance="a", machine="learned", basis="none"}'
        values: 1x10 0x19
      - series: 'grindgate_dress_basis{instance="a", machine="learned", basis="power"}'
        values: 0x10 1x19
      - series: 'grindgate_cycles_total{instance="a", machine="learned", outcome="complete"}'
        values: 0+1x30
      - series: 'grindgate_dress_basis{instance="a", machine="idle", basis="none"}'
        values: 1x30
      - series: 'grindgate_cycles_total{instance="a", machine="idle", outcome="complete"}'
        values: 7x30
    alert_rule_test:
      - alertname: GrindingWheelStateUnknown
        eval_time: 10m
      - alertname: GrindingWheelStateUnknown
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, machine: blind }
            exp_annotations:
              summary: "Nothing tells when blind needs dressing; its page says what would help."

  - name: a residual over its limit alerts
    interval: 1m
    input_series:
      - series: 'grindgate_residual_meters{instance="a", machine="over"}'
        values: 0.000002x10
      - series: 'grindgate_residual_limit_meters{instance="a", machine="over"}'
        values: 0.0000015x10
      - series: 'grindgate_residual_meters{instance="a", machine="under"}'
        values: 0.000001x10
      - series: 'grindgate_residual_limit_meters{instance="a", machine="under"}'
        values: 0.0000015x10
    alert_rule_test:
      - alertname: GrindingResidualOverLimit
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, machine: over }
            exp_annotations:
              summary: "Parts from over keep more stock than the recipe allows."

  - name: mostly poor fits alert, and a cut that has no decay does not
    interval: 1m
    input_series:
      - series: 'grindgate_fits_total{instance="a", machine="noisy", fit="good"}'
        values: 0+1x30
      - series: 'grindgate_fits_total{instance="a", machine="noisy", fit="poor"}'
        values: 0+3x30
      - series: 'grindgate_fits_total{instance="a", machine="clean", fit="good"}'
        values: 0+3x30
      - series: 'grindgate_fits_total{instance="a", machine="clean", fit="poor"}'
        values: 0+1x30
      - series: 'grindgate_fits_total{instance="a", machine="creep", fit="good"}'
        values: 0x30
      - series: 'grindgate_fits_total{instance="a", machine="creep", fit="none"}'
        values: 0+1x30
    alert_rule_test:
      - alertname: GrindingFitsPoor
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, machine: noisy }
            exp_annotations:
              summary: "Most fits on noisy are not good, so its tau and residual are not known."

  - name: a first or a further event alerts, and an old one or a dressing does not
    interval: 1m
    input_series:
      - series: 'grindgate_machine_up{instance="a", machine="m"}'
        values: 1x30
      - series: 'grindgate_events_total{instance="a", machine="m", kind="overload"}'
        values: _x25 1x5
      - series: 'grindgate_events_total{instance="a", machine="m", kind="chatter"}'
        values: 1x25 2x4
      - series: 'grindgate_events_total{instance="a", machine="m", kind="burn_risk"}'
        values: 1x30
      - series: 'grindgate_events_total{instance="a", machine="m", kind="off_signature"}'
        values: _x27 1x3
      - series: 'grindgate_events_total{instance="a", machine="m", kind="dressing"}'
        values: 0+1x30
    alert_rule_test:
      - alertname: GrindingEvent
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, machine: m, kind: overload }
            exp_annotations:
              summary: "m raised overload; its page has the details."
          - exp_labels: { severity: warning, instance: a, machine: m, kind: chatter }
            exp_annotations:
              summary: "m raised chatter; its page has the details."
          - exp_labels: { severity: warning, instance: a, machine: m, kind: off_signature }
            exp_annotations:
              summary: "m raised off_signature; its page has the details."
