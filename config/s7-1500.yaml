# yaml-language-server: $schema=grindgate.schema.json
#
# A grinder run by a SIMATIC S7-1500, which also has the spindle drive's power.
#
# No real PLC has confirmed this file. The namespace is from Siemens' manual; the data block
# "Grinder" and its tags are examples, and the quotes in the node ids are as other clients write
# them. `grindgate browse --filter grinder URL` gives yours, ready to paste.
#
# In TIA Portal: turn the OPC UA server on, make the tags accessible from OPC UA, add a user, and
# trust the gateway's certificate (data/opcua/own/grindgate.der). Set the CPU's clock first, or it
# may refuse the certificate as not yet valid.
version: 1
gateway: { id: cell-7, data_dir: ../data }
mqtt: { url: "mqtt://127.0.0.1:1883" }

sources:
  plc:
    driver: opcua
    endpoint: ${CNC_ENDPOINT:-opc.tcp://192.0.2.10:4840}
    security: sign_and_encrypt
    # server_thumbprint: "0123456789abcdef0123456789abcdef01234567"
    username: grindgate
    password: ${CNC_PASSWORD}
    # The CPU's type and the project set a floor, and the gateway warns if it is slower than this.
    # Then try `mode: poll`, or take power from a DAQ as in sinumerik.yaml.
    sampling_ms: 20
    # A CPU in STOP goes on serving its last values. Give it an Int that counts in every scan.
    counter: 'nsu=http://www.siemens.com/simatic-s7-opcua;s="Grinder"."Scans"'

machines:
  bore-1:
    signals:
      # By URI, because the index (usually 3) can move with a download.
      power:
        source: plc
        address: 'nsu=http://www.siemens.com/simatic-s7-opcua;s="Grinder"."SpindlePower"'
        unit: W
      feed:
        source: plc
        address: 'nsu=http://www.siemens.com/simatic-s7-opcua;s="Grinder"."Infeed"'
        unit: mm/min
      # A step chain with one Bool a step, or one bit of a Word. With none set, it is idle.
      stage:
        source: plc
        bits:
          roughing: 'nsu=http://www.siemens.com/simatic-s7-opcua;s="Grinder"."Roughing"'
          semi_finishing: 'nsu=http://www.siemens.com/simatic-s7-opcua;s="Grinder"."SemiFinishing"'
          finishing: 'nsu=http://www.siemens.com/simatic-s7-opcua;s="Grinder"."Finishing"'
          spark_out: 'nsu=http://www.siemens.com/simatic-s7-opcua;s="Grinder"."SparkOut"'
          dressing: 'nsu=http://www.siemens.com/simatic-s7-opcua;s="Grinder"."Status";bit=3'

    # Not a safety function. Before enabling it, give the PLC plc/GrindgateAdvice.st, and
    # limits of its own: see docs/write-back.md.
    write_back:
      enabled: false
      source: plc
      override: 'nsu=http://www.siemens.com/simatic-s7-opcua;s="Advice"."Override"' # Int, percent
      dwell: 'nsu=http://www.siemens.com/simatic-s7-opcua;s="Advice"."Dwell"' # Real, seconds
      dress_request: 'nsu=http://www.siemens.com/simatic-s7-opcua;s="Advice"."Dress"' # Bool
      heartbeat: 'nsu=http://www.siemens.com/simatic-s7-opcua;s="Advice"."Heartbeat"' # Int

    recipes:
      default:
        work_rpm: 250
        stages:
          - { stage: roughing, feed_mm_s: 0.040, stock_mm: 0.315 }
          - { stage: semi_finishing, feed_mm_s: 0.020, stock_mm: 0.040 }
          - { stage: finishing, feed_mm_s: 0.005, stock_mm: 0.010 }
          - { stage: spark_out, dwell_s: 1.8 }
        dress: { tau_limit_s: 0.92 }
        feed_override: { power_band_kw: [1.0, 1.2], min_pct: 50, max_pct: 150 }
        residual_limit_um: 1.5
