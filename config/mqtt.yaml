# yaml-language-server: $schema=grindgate.schema.json
#
# Two grinders whose signals are already on a broker: one as JSON, and one as Sparkplug B.
# The topics are made up: see yours with `mosquitto_sub -v -t '#'`.
# Then run `grindgate check --connect --config` on this file.
# The driver's keys are in docs/driver-mqtt.md.
version: 1

gateway:
  id: cell-7
  data_dir: ../data

mqtt: # where results go; it may be the same broker
  url: mqtt://127.0.0.1:1883

sources:
  bus:
    driver: mqtt
    url: mqtt://127.0.0.1:1883 # `username`, `password` and `tls` are as under `mqtt`
    max_age_ms: 2000 # after this much silence, a sender's values are unknown
    on_change: [cell/bore-1/program] # its last value holds however old, also a retained one

machines:
  bore-1:
    signals:
      # {"time_ms": 1800000000020, "spindle": {"kw": 3.6}}, at least 10 times a second
      power: { source: bus, address: "cell/bore-1/drive#/spindle/kw", valid: [-5, 30] }
      # Kepware: {"timestamp": ..., "values": [{"id": "Cell.Plc.Stage", "v": 1, "q": true, "t": ...}]}
      stage:
        source: bus
        address: "iotgateway#/values[id=Cell.Plc.Stage]/v"
        map: { 0: idle, 1: roughing, 3: finishing, 4: spark_out, 9: dressing }
      feed: { source: bus, address: "iotgateway#/values[id=Cell.Plc.Feed]/v", unit: mm/min }
      # The whole payload is the value.
      program: { source: bus, address: cell/bore-1/program }
    recipes:
      default:
        residual_limit_um: 1.5
  bore-2:
    signals:
      # The group `bearings`, the node `line-2`, its device `bore-2`, and a metric's name.
      power: { source: bus, address: "spBv1.0/bearings/DDATA/line-2/bore-2#Spindle/Power", unit: W }
      stage:
        source: bus
        address: "spBv1.0/bearings/DDATA/line-2/bore-2#Cycle/Stage"
        map: { 0: idle, 1: roughing, 3: finishing, 4: spark_out, 9: dressing }
