# yaml-language-server: $schema=grindgate.schema.json
#
# A grinder with a SINUMERIK 840D sl, 828D or ONE, and a power cell on a DATAQ DI-2108.
#
# No real control has confirmed this file. The R parameter's address and the limits are from
# Siemens' manual for server 2.0; the other addresses are as other clients use them. Try each with
# `grindgate check --connect`. `browse` shows only the first channel and row of each variable, so
# the suffix [u<channel>,<row>] has to be typed.
#
# On the control: license and turn on "Access MyMachine / OPC UA", add a user with the right
# SinuReadAll, and trust the gateway's certificate after its first, refused, connection.
version: 1
gateway: { id: cell-7, data_dir: ../data }
mqtt: { url: "mqtt://127.0.0.1:1883" }

sources:
  cnc:
    driver: opcua
    endpoint: ${CNC_ENDPOINT:-opc.tcp://192.0.2.10:4840}
    security: sign_and_encrypt
    # Compare what `grindgate browse --endpoints URL` shows with the control's own screen. Without
    # this key, the first attempt tells you which file to move to trust the server.
    # server_thumbprint: "0123456789abcdef0123456789abcdef01234567"
    username: grindgate
    password: ${CNC_PASSWORD}
    # The server's fastest. That serves for stage and feed, but not for power, hence the DAQ.
    sampling_ms: 100
  cabinet:
    driver: daq
    port: ${DAQ_PORT:-/dev/ttyACM0}
    model: di-2108
    rate_hz: 1000

machines:
  bore-1:
    signals:
      # 10 V at 7.5 kW. Without a power cell, the drive's load in percent is the last resort:
      #   { source: cnc, address: "nsu=SinumerikVarProvider;s=/Channel/Spindle/driveLoad[u1,1]",
      #     scale: 0.075, unit: kW }
      # where scale is the rated power over 100. The wheel is often not spindle 1.
      power: { source: cabinet, address: "0", scale: 0.75, unit: kW }

      # The control has no notion of stages, so the part program sets R10 as each begins (R10=1).
      # Put STOPRE before it, or look-ahead sets it early. Sources disagree on whether the row is
      # the R number or one more: check with a known value.
      stage:
        source: cnc
        address: "nsu=SinumerikVarProvider;s=/Channel/Parameter/R[u1,10]"
        map: { 0: idle, 1: roughing, 2: semi_finishing, 3: finishing, 4: spark_out, 9: dressing }

      # The path feed. An infeed that runs as a positioning axis may not show in it: then leave
      # this out, and the recipe's feeds are used. Add `on_diameter: true` if X is a diameter.
      feed:
        source: cnc
        address: "nsu=SinumerikVarProvider;s=/Channel/State/actFeedRateIpo"
        unit: mm/min
      override: { source: cnc, address: "nsu=SinumerikVarProvider;s=/Channel/State/feedRateIpoOvr" }
      # The selected main program, with its path; `check --connect` shows the text if you leave
      # `map` out. Do not use `progName`: that names whichever subroutine or cycle is running.
      program:
        source: cnc
        address: "nsu=SinumerikVarProvider;s=/Channel/ProgramInfo/selectedWorkPProg[u1,1]"
        map: { /_N_WKS_DIR/_N_RINGS_WPD/_N_RING_6208_MPF: ring-6208, other: default }
      # It counts only if MD27880 is set up.
      part_id: { source: cnc, address: "nsu=SinumerikVarProvider;s=/Channel/State/actParts" }

    recipes:
      default: {}
      ring-6208:
        work_rpm: 250
        stages:
          - { stage: roughing, feed_mm_s: 0.040, stock_mm: 0.315 }
          - { stage: semi_finishing, feed_mm_s: 0.020, stock_mm: 0.040 }
          - { stage: finishing, feed_mm_s: 0.005, stock_mm: 0.010 }
          - { stage: spark_out, dwell_s: 1.8 }
        dress: { tau_limit_s: 0.92 }
        residual_limit_um: 1.5
