# yaml-language-server: $schema=grindgate.schema.json
#
# One internal grinder: spindle power from a DATAQ DI-2108, stage and feed from the CNC.
# Change the addresses, then run `grindgate check --connect --config` on this file.
# For the other keys, start at docs/configuration.md.
version: 1

gateway:
  id: cell-7 # in every topic and record; unique among gateways on one broker
  data_dir: ../data # relative paths start at this file

http:
  listen: "127.0.0.1:9470" # the page, /metrics, /healthz and /readyz

mqtt:
  url: mqtt://127.0.0.1:1883
  topic_prefix: grindgate
  # sparkplug: { group: bearings }

sources:
  cnc:
    driver: opcua
    endpoint: opc.tcp://127.0.0.1:4840
    security: none # must be stated; see docs/driver-opcua.md for encryption
    sampling_ms: 50
  cabinet:
    driver: daq
    port: /dev/ttyACM0 # a path under /dev/serial/by-id/ survives replugging
    model: di-2108
    rate_hz: 1000

machines:
  bore-1:
    signals: # value = raw * scale + offset, in `unit`
      power: { source: cabinet, address: "0", scale: 0.75, unit: kW } # 10 V is 7.5 kW
      feed: { source: cnc, address: "nsu=urn:plant:cnc;s=Feed", unit: mm/min }
      stage:
        source: cnc
        address: "nsu=urn:plant:cnc;s=Stage"
        map: { 0: idle, 1: roughing, 2: semi_finishing, 3: finishing, 4: spark_out, 9: dressing }
    recipes: # chosen by the `program` signal, else `default`
      default:
        work_rpm: 250
        stages: # feeds and stock on the radius
          - { stage: roughing, feed_mm_s: 0.040, stock_mm: 0.315 }
          - { stage: semi_finishing, feed_mm_s: 0.020, stock_mm: 0.040 }
          - { stage: finishing, feed_mm_s: 0.005, stock_mm: 0.010 }
          - { stage: spark_out, dwell_s: 1.8 }
        dress: { tau_limit_s: 0.92 }
        # Grinding power, above idle and drag.
        feed_override: { power_band_kw: [1.0, 1.2], min_pct: 50, max_pct: 150 }
        residual_limit_um: 1.5
