# yaml-language-server: $schema=grindgate.schema.json
#
# A grinder read by a program of your own, which prints a JSON object a line.
# As it stands, it runs the simulated example: try `grindgate check --connect --config` on this file.
# The driver's keys and the lines' format are in docs/driver-stream.md.
version: 1

gateway:
  id: cell-7
  data_dir: ../data

# mqtt:
#   url: mqtt://127.0.0.1:1883

sources:
  cnc:
    driver: stream
    # There is no shell. The program runs in this file's folder.
    command: [python3, ../examples/stream/grinder.py]
    # It gets none of the gateway's secrets. Name here what it needs.
    # env: { LD_LIBRARY_PATH: /opt/vendor/lib }
    # From a container, or for a program on another computer, use this in place of `command`.
    # connect: tcp://192.0.2.13:7000
    silence_ms: 3000 # after this long without a line, it is restarted

machines:
  bore-1:
    signals: # an address is a key in the line
      power: { source: cnc, address: kw, valid: [0, 30] }
      feed: { source: cnc, address: feed }
      stage: { source: cnc, address: stage } # names, or numbers with a `map`
    recipes:
      default:
        dress: { tau_limit_s: 0.92 }
        residual_limit_um: 1.5
