# yaml-language-server: $schema=grindgate.schema.json
#
# A simulated grinder, for trying a broker, a historian or a dashboard before any machine is wired.
version: 1
gateway: { id: trial, data_dir: ../data }
mqtt:
  url: ${MQTT_URL:-mqtt://127.0.0.1:1883}

sources:
  grinder: { driver: mock, rate_hz: 1000 }

machines:
  bore-1:
    signals:
      power: { source: grinder, address: power }
      stage: { source: grinder, address: stage }
      feed: { source: grinder, address: feed }
    recipes:
      default:
        work_rpm: 250
        dress: { tau_limit_s: 0.92 }
        residual_limit_um: 1.5
