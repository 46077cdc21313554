# yaml-language-server: $schema=grindgate.schema.json
#
# An Allen-Bradley ControlLogix or CompactLogix, whose tags are read by name.
# The tags are made up: take yours from Studio 5000, where their External Access must allow reading.
# Then run `grindgate check --connect --config` on this file.
# The driver's keys are in docs/driver-ethernet-ip.md.
version: 1

gateway:
  id: cell-7
  data_dir: ../data

sources:
  logix:
    driver: ethernet-ip
    endpoint: 127.0.0.1:44818 # the controller's address, or its Ethernet module's
    slot: 0 # for a Micro800, write `route: none` instead
    poll_ms: 20
    counter: Gateway.Scans # so that a controller in Program mode is noticed

machines:
  bore-1:
    signals:
      power: { source: logix, address: "Wheel.Load", unit: kW, valid: [-5, 30] }
      feed: { source: logix, address: "Axis[0].Velocity", unit: mm/min }
      stage:
        source: logix
        bits: # of one integer; BOOL tags work too
          roughing: "Program:Main.Steps.1"
          finishing: "Program:Main.Steps.2"
          spark_out: "Program:Main.Steps.3"
      program: { source: logix, address: "Recipe.Name" } # a STRING
    # Not a safety function. Enable it only once the controller runs plc/GrindgateAdvice.st, and the
    # machine has a recipe that asks for advice, as in modbus.yaml.
    write_back:
      enabled: false
      source: logix
      heartbeat: Gateway.Heartbeat # a DINT
      override: Gateway.Override # a DINT, in percent; 100 is neutral
      dwell: Gateway.Dwell # a REAL, in seconds; 0 is neutral
      dress_request: Gateway.Dress # a BOOL

mqtt:
  url: mqtt://127.0.0.1:1883
