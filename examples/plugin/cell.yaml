# A grinder whose controller sends lines of "time power stage feed" to this port.
version: 1
gateway: { id: plugin }
http: { listen: "${LISTEN:-127.0.0.1:9470}" }
mqtt: { url: "${MQTT_URL:-mqtt://127.0.0.1:1883}" }

sources:
  cnc: { driver: udp, listen: "127.0.0.1:${UDP_PORT:-7000}", silence_ms: 5000 }

machines:
  bore-1:
    signals:
      power: { source: cnc, address: 1, unit: kW }
      stage:
        source: cnc
        address: 2
        map: { 0: idle, 1: roughing, 2: finishing, 3: spark_out, 4: retract }
      feed: { source: cnc, address: 3, unit: mm/s }
    recipes:
      default:
        dress: { tau_limit_s: 0.5 }
