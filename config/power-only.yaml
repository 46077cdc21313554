# yaml-language-server: $schema=grindgate.schema.json
#
# A retrofit with no connection to the CNC: a 4-20 mA power cell on the spindle's supply, across a
# shunt on a DATAQ logger. Cycles and stages are found from the power alone.
# Change the port and the cell, then run `grindgate check --connect --config` on this file.
# The driver's keys are in docs/driver-daq.md.
version: 1

gateway:
  id: retrofit-1
  data_dir: ../data

# Without a broker, results are still kept, and shown on the page and in /metrics.
# mqtt: { url: mqtt://127.0.0.1:1883 }

sources:
  cabinet:
    driver: daq
    port: /dev/ttyACM0 # better, its name under /dev/serial/by-id/
    model: di-2108 # in CDC mode: the LED blinks yellow
    rate_hz: 1000
    channels:
      "0": # the first analog input
        cell: 4-20mA # or 0-10V, without the shunt
        shunt_ohm: 250 # 1 to 5 V; under 0.9 V the loop is broken
        full_scale_kw: 7.5 # the power at 20 mA, from the cell's label

machines:
  bore-1:
    signals:
      power: { source: cabinet, address: "0" } # the cell's settings have made it kW
    recipes:
      default:
        work_rpm: 250
        stages: # what the CNC is programmed to do; feeds and stock on the radius
          - { stage: roughing, feed_mm_s: 0.040, stock_mm: 0.315 }
          - { stage: semi_finishing, feed_mm_s: 0.020, stock_mm: 0.040 }
          - { stage: finishing, feed_mm_s: 0.005, stock_mm: 0.010 }
          - { stage: spark_out, dwell_s: 1.8 }
        dress: { tau_limit_s: 0.92 }
        residual_limit_um: 1.5
