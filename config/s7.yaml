# yaml-language-server: $schema=grindgate.schema.json
#
# A Siemens PLC without an OPC UA licence: an S7-300 to 1500, or a SINUMERIK's.
# An S7-1200 or 1500 needs PUT/GET permitted, and "Optimized block access" off for these blocks.
# The addresses are made up: take yours from the blocks' offsets, and keep them in quotes.
# Then run `grindgate check --connect --config` on this file.
# The driver's keys are in docs/driver-s7.md.
version: 1

gateway:
  id: cell-7
  data_dir: ../data

sources:
  plc:
    driver: s7
    endpoint: 127.0.0.1:102 # the CPU's address
    rack: 0
    slot: 2 # 1 for an S7-1200 or 1500
    poll_ms: 20
    counter: "DB3,DINT0" # counts the scans, so that a PLC in STOP is noticed

mqtt:
  url: mqtt://127.0.0.1:1883

machines:
  bore-1:
    signals: # they lie together, so one request reads them all
      power: { source: plc, address: "DB3,REAL4", unit: kW, valid: [-5, 30] }
      stage:
        source: plc
        address: "DB3.I8" # Telegraf's spelling
        map: { 0: idle, 1: roughing, 3: finishing, 4: spark_out, 9: dressing }
      feed: { source: plc, address: "DB3.DBD10:real", unit: mm/min } # STEP 7's
      part_id: { source: plc, address: "DB3,S14.20" } # a STRING[20]
    # Not a safety function. Enable it only once the PLC runs plc/GrindgateAdvice.st, and the machine
    # has a recipe that asks for advice, as in modbus.yaml.
    write_back:
      enabled: false
      source: plc
      heartbeat: "DB4,INT0"
      override: "DB4,INT2" # percent; 100 is neutral
      dwell: "DB4,REAL4" # seconds; 0 is neutral
      dress_request: "DB4,X8.0"
