# yaml-language-server: $schema=grindgate.schema.json
#
# Spindle power from a drive on an RS-485 line, and stage and feed from a PLC over Modbus TCP.
# The register numbers are made up: take yours from the manuals, where 40001 is `holding:0`.
# Then run `grindgate check --connect --config` on this file.
# The driver's keys are in docs/driver-modbus.md.
version: 1

gateway:
  id: cell-7
  data_dir: ../data

mqtt:
  url: mqtt://127.0.0.1:1883

sources:
  drive:
    driver: modbus
    endpoint: rtu:///dev/ttyUSB0 # better, its name under /dev/serial/by-id/
    baud: 38400
    parity: even
    unit: 3
    poll_ms: 20 # the device must refresh its power reading this often too
    timeout_ms: 100
  plc:
    driver: modbus
    endpoint: tcp://127.0.0.1:502
    poll_ms: 20
    word_order: high_first # try low_first if 32-bit values are nonsense

machines:
  bore-1:
    signals:
      # 10 W a count. Anything outside `valid` is a fault of the drive, not power.
      power: { source: drive, address: "holding:12:i16", scale: 0.01, unit: kW, valid: [-5, 30] }
      feed: { source: plc, address: "holding:100:f32", unit: mm/min }
      stage:
        source: plc
        address: "holding:102:u16" # next to the feed, so one request reads both
        map: { 0: idle, 1: roughing, 2: semi_finishing, 3: finishing, 4: spark_out, 9: dressing }
    recipes:
      default:
        work_rpm: 250
        stages: # feeds and stock on the radius
          - { stage: roughing, feed_mm_s: 0.040, stock_mm: 0.315 }
          - { stage: semi_finishing, feed_mm_s: 0.020, stock_mm: 0.040 }
          - { stage: finishing, feed_mm_s: 0.005, stock_mm: 0.010 }
          - { stage: spark_out, dwell_s: 1.8 }
        dress: { tau_limit_s: 0.92 }
        feed_override: { power_band_kw: [1.0, 1.2], min_pct: 50, max_pct: 150 }
        residual_limit_um: 1.5
    # Not a safety function. Enable it only once the PLC runs plc/GrindgateAdvice.st.
    write_back:
      enabled: false
      source: plc
      override: "holding:200:u16" # percent; 100 is neutral
      heartbeat: "holding:201:i16"
      dwell: "holding:202:u16:scale=0.01" # hundredths of a second; 0 is neutral
      dress_request: "coil:0"
