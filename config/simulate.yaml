# yaml-language-server: $schema=grindgate.schema.json
#
# A gateway for `grindgate simulate`, with every signal that the virtual grinder has.
#
#   grindgate simulate --obey > /dev/null          # says on standard error which ports it opened
#   DAQ_PORT=/dev/pts/5 grindgate run --config config/simulate.yaml
#
# `simulate` also prints a shorter configuration with the ports filled in.
version: 1
gateway: { id: simulator, data_dir: ../data }
# mqtt: { url: "mqtt://127.0.0.1:1883" }

sources:
  cnc:
    driver: opcua
    endpoint: ${CNC_ENDPOINT:-opc.tcp://127.0.0.1:4840}
    security: none # the simulator listens on loopback only, and offers nothing else
    sampling_ms: 20
  cabinet:
    driver: daq
    port: ${DAQ_PORT}
    model: di-2108
    rate_hz: 1000

machines:
  bore-1:
    signals:
      # The power cell gives 10 V at 15 kW. The server has the same power, 50 times a second, as
      # { source: cnc, address: /Objects/Grinder/Power }.
      power: { source: cabinet, address: "0", scale: 1.5, unit: kW }
      vibration: { source: cabinet, address: "1" }
      # An address is a node id or a browse path.
      feed: { source: cnc, address: "nsu=urn:grindgate:simulator;s=Feed", unit: mm/min }
      override: { source: cnc, address: /Objects/Grinder/Override }
      position: { source: cnc, address: /Objects/Grinder/Position }
      part_id: { source: cnc, address: /Objects/Grinder/PartId }
      # This variable holds the stages' own names, so it needs no `map`.
      stage: { source: cnc, address: /Objects/Grinder/StageName }

    # The simulator takes these writes always, and follows them with --obey.
    write_back:
      enabled: false
      source: cnc
      override: /Objects/Grinder/Advice.Override
      dwell: /Objects/Grinder/Advice.Dwell
      dress_request: /Objects/Grinder/Advice.DressRequest
      heartbeat: /Objects/Grinder/Advice.Heartbeat

    recipes:
      default:
        work_rpm: 250
        wheel_rpm: 12096
        stages:
          - { stage: roughing, feed_mm_s: 0.040, stock_mm: 0.315 }
          - { stage: semi_finishing, feed_mm_s: 0.020, stock_mm: 0.040 }
          - { stage: finishing, feed_mm_s: 0.005, stock_mm: 0.010 }
          - { stage: spark_out, dwell_s: 1.8 }
        dress: { tau_limit_s: 0.92 }
        feed_override: { power_band_kw: [1.0, 1.2], min_pct: 50, max_pct: 150 }
        residual_limit_um: 1.5
