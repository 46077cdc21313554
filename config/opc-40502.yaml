# yaml-language-server: $schema=grindgate.schema.json
#
# A control that serves the companion standard OPC 40502, "CNC Systems".
#
# No real control has confirmed this file. The lists and variables are from the standard's node
# set. Node ids are each vendor's own, so the addresses are browse paths, and the vendor also
# chooses the names CncInterface, Wheel and Channel1. To find yours:
#
#   grindgate browse --paths --filter ActPower URL
#
# OPC 40501 (umati) will not do in its place: it has no spindle power and no actual feed.
version: 1
gateway: { id: cell-7, data_dir: ../data }
mqtt: { url: "mqtt://127.0.0.1:1883" }

sources:
  cnc:
    driver: opcua
    endpoint: ${CNC_ENDPOINT:-opc.tcp://192.0.2.10:4840}
    security: sign_and_encrypt
    # server_thumbprint: "0123456789abcdef0123456789abcdef01234567"
    username: grindgate
    password: ${CNC_PASSWORD}
    sampling_ms: 20

machines:
  bore-1:
    signals:
      # Units are the vendor's too. Each variable has an EngineeringUnits property, and
      # `grindgate check --connect` shows whether the values are plausible.
      power: { source: cnc, address: /Objects/CncInterface/CncSpindleList/Wheel/ActPower, unit: W }
      spindle_rpm: { source: cnc, address: /Objects/CncInterface/CncSpindleList/Wheel/ActSpeed }
      feed:
        source: cnc
        address: /Objects/CncInterface/CncChannelList/Channel1/ActFeedrate
        unit: mm/min
      override: { source: cnc, address: /Objects/CncInterface/CncChannelList/Channel1/ActOverride }
      program:
        source: cnc
        address: /Objects/CncInterface/CncChannelList/Channel1/ActMainProgramName
      # The standard has no grinding stages, so cycles are found without. If the vendor adds a
      # variable for them, give it as `stage`, with a `map` as in sinumerik.yaml.

    recipes:
      # A recipe that is named like the program is used for it; this one serves the rest.
      default:
        work_rpm: 250
        stages:
          - { stage: roughing, feed_mm_s: 0.040, stock_mm: 0.315 }
          - { stage: semi_finishing, feed_mm_s: 0.020, stock_mm: 0.040 }
          - { stage: finishing, feed_mm_s: 0.005, stock_mm: 0.010 }
          - { stage: spark_out, dwell_s: 1.8 }
        dress: { tau_limit_s: 0.92 }
        residual_limit_um: 1.5
